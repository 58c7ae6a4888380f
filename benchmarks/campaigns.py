"""Synthetic campaigns about a known truth, each with the study that its experimenter would write."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.signal import lfilter

Columns = dict[str, Any]


@dataclass(frozen=True)
class Campaign:
    """`known_u` is the standard uncertainty of generalised least squares with known errors, where those stated are."""

    title: str
    draw: Callable[[np.random.Generator], Columns]
    inputs: dict[str, Any]
    fit: dict[str, Any]  # empty for a mean
    result: str
    truth: float
    least: float = 0.935  # the coverage that is needed
    known_u: float | None = None
    excused_by: str = ""  # a warning that stands in for the coverage, in the campaigns that draw it
    needs_warning: str = ""
    equations: dict[str, str] = field(default_factory=dict)
    count: int = 1000  # of campaigns, which gives a coverage to 0.7 points


def known_u(design: np.ndarray, covariance: np.ndarray, gradient: list[float]) -> float:
    """√(gᵀ (Jᵀ V⁻¹ J)⁻¹ g). A covariance of one dimension is the diagonal."""
    covariance = np.diag(covariance) if covariance.ndim == 1 else covariance
    information = design.T @ np.linalg.solve(covariance, design)
    return float(np.sqrt(gradient @ np.linalg.solve(information, gradient)))


def noisy(x: np.ndarray, y: np.ndarray, u_y: Any, u_x: float = 0.0, times: tuple[float, float] = (1, 1)) -> Callable:
    """Normal errors, of a size that lies evenly between two multiples of the one given."""

    def draw(generator: np.random.Generator) -> Columns:
        factor = generator.uniform(*times)
        return {
            "x": x + factor * u_x * generator.normal(size=len(x)),
            "y": y + factor * u_y * generator.normal(size=len(x)),
        }

    return draw


def stated(u_y: Any, u_x: float = 0.0) -> dict[str, Any]:
    return {"x": {"column": "x"} | ({"u": u_x} if u_x else {}), "y": {"column": "y", "u": u_y}}


def powers(x: np.ndarray, degree: int = 1) -> np.ndarray:
    return np.vander(x, degree + 1, increasing=True)


LINE = {"model": "line"}
UNDERSTATED = (2, 3)


def line(points: int, times: tuple[float, float] = (1, 1), **more: Any) -> Campaign:
    x = np.linspace(1, 10, points)
    is_right = times == (1, 1)
    return Campaign(
        f"Line, {points} points, {'errors as stated' if is_right else 'true errors 2 to 3 times the stated'}",
        noisy(x, 2 + 3 * x, 0.3, times=times),
        stated(0.3),
        LINE,
        "f.b",
        3,
        known_u=known_u(powers(x), np.full(points, 0.09), [0, 1]) if is_right else None,
        **more,
    )


def understated() -> list[Campaign]:
    x, few = np.linspace(1, 10, 10), np.linspace(0, 5, 8)
    law = 2 * x**0.8
    decay = {"formula": "A * exp(-x / tau)", "start": {"A": 4, "tau": 1.5}}
    return [
        line(10, UNDERSTATED),
        Campaign(
            "The same, a power law",
            noisy(x, law, 0.02 * law, times=UNDERSTATED),
            stated("2 %"),
            {"model": "power_law"},
            "f.b",
            0.8,
        ),
        Campaign(
            "The same, `invert`", noisy(x, 2 + 3 * x, 0.3, times=UNDERSTATED), stated(0.3), LINE, "invert(f, 26)", 8
        ),
        Campaign(
            "The same, an exponential with 8 points",
            noisy(few, 5 * np.exp(-few / 2), 0.05, times=UNDERSTATED),
            stated(0.05),
            decay,
            "f.tau",
            2,
        ),
    ]


def ten_per_cent() -> list[Campaign]:
    some, many = np.linspace(1, 10, 50), np.linspace(1, 10, 100)
    cases = [
        ("Line, 50 points", some, 2 + 3 * some, LINE, 17, powers(some), [1, 5]),
        ("y = k x, 100 points", many, 3 * many, {"formula": "k * x", "start": {"k": 1}}, 15, many[:, None], [5]),
    ]
    law, at_5 = 2 * many**0.8, 2 * 5**0.8
    design = law[:, None] * powers(np.log(many))
    cases.append(("Power law, 100 points", many, law, {"model": "power_law"}, at_5, design, [at_5, at_5 * np.log(5)]))
    return [
        Campaign(
            f"{title}, u = 10 %",
            noisy(x, y, 0.1 * y),
            stated("10 %"),
            fit,
            "f(5)",
            truth,
            known_u=known_u(design, (0.1 * y) ** 2, gradient),
        )
        for title, x, y, fit, truth, design, gradient in cases
    ]


def quadratic() -> Campaign:
    x = np.linspace(1, 10, 50)
    return Campaign(
        "Quadratic, 50 points, errors in x and y",
        noisy(x, x**2, 0.3, 0.4),
        stated(0.3, 0.4),
        {"model": "polynomial", "degree": 2},
        "f(5)",
        25,
        least=0.925,
        known_u=known_u(powers(x, 2), 0.3**2 + (2 * x * 0.4) ** 2, [1, 5, 25]),
    )


def days(unbalanced: bool) -> Campaign:
    day = np.repeat(np.arange(4), 5)
    x = np.tile(np.arange(1.0, 6), 4) + 2 * day * unbalanced

    def draw(generator: np.random.Generator) -> Columns:
        return {"day": day, "x": x, "y": 1 + 2 * x + generator.normal(0, 0.05, 20) + generator.normal(0, 0.5, 4)[day]}

    errors = {"noise": {"u": 0.05}, "day": {"u": 0.5, "per": ["day"]}}
    return Campaign(
        "Line on 4 days, with an offset for each day" + ", and other x each day" * unbalanced,
        draw,
        {"x": {"column": "x"}, "y": {"column": "y", "errors": errors}},
        LINE,
        "f.b",
        2,
        known_u=known_u(powers(x), 0.05**2 * np.eye(20) + 0.5**2 * (day == day[:, None]), [0, 1]),
    )


def counts(height: float, background: float) -> Campaign:
    x = np.arange(100.0)
    decay = np.exp(-x / 12)
    mean = height * decay + background
    return Campaign(
        f"Decay with a background of {background:g} a bin, Poisson counts",
        lambda generator: {"x": x, "y": generator.poisson(mean)},
        {"x": {"column": "x"}, "y": {"column": "y", "counts": True}},
        {"formula": "A * exp(-x / tau) + B", "start": {"A": height, "tau": 10, "B": background}},
        "f.B",
        background,
        known_u=known_u(np.c_[decay, height * decay * x / 144, np.ones(100)], mean, [0, 0, 1]),
    )


def even_scatter(points: int, least: float) -> Campaign:
    x = np.linspace(1, 10, points)
    title = f"Line, 1 % stated, and an unstated even scatter; {points} points"
    return Campaign(title, noisy(x, 3 * x, np.hypot(0.03 * x, 0.5)), stated("1 %"), LINE, "f(1)", 3, least)


def errors_in_x(weights: str) -> Campaign:
    x = np.linspace(1, 10, 30)
    draw, inputs, fit = noisy(x, 2 + 3 * x, 0.3, 0.8), stated(0.3, 0.8), LINE | {"weights": weights}
    title = f'Line, errors in x, `weights = "{weights}"`'
    if weights == "none":  # the linear interval at the readings covers 72 %
        return Campaign(title, draw, inputs, fit, "f.b", 3, least=0.68, needs_warning="attenuation")
    return Campaign(title, draw, inputs, fit, "f.b", 3, known_u=known_u(powers(x), np.full(30, 0.09 + 5.76), [0, 1]))


def fan_curves() -> Campaign:
    """As in the swirl study: flow from a stopwatch, power from two meters, and a rig that scatters by 6 %."""
    config = np.repeat(np.arange(8), 4)
    flow = np.tile([0.8, 1.1, 1.35, 1.6], 8)
    power = (0.5 + 0.1 * config) * flow**2.5

    def draw(generator: np.random.Generator) -> Columns:
        true = power * np.exp(generator.normal(0, 0.06, 32))
        volts = 8 * true ** (1 / 3)
        return {
            "config": config,
            "t": 100 / flow + generator.normal(0, 0.95, 32),
            "V": volts + generator.normal(0, 0.11, 32),
            "I": true / volts + generator.normal(0, 0.004, 32),
        }

    return Campaign(
        "Ratio of two of 8 pooled power laws, with derived x and y and an unstated scatter",
        draw,
        {"t": {"column": "t", "u": 0.95}, "V": {"column": "V", "u": 0.11}, "I": {"column": "I", "u": 0.004}},
        {"model": "power_law", "by": ["config"], "pool": True},
        "at(average(f, 0.8, 1.6), config=0) / at(average(f, 0.8, 1.6), config=5)",
        0.5,
        equations={"x": "100 / t", "y": "V * I"},
    )


def five_rows(function: str, times: float, **more: Any) -> Campaign:
    scatter = "errors as stated" if times == 1 else f"true errors {times:g} times the stated"
    return Campaign(
        f"`{function}` of 5 rows, {scatter}",
        lambda generator: {"y": 10 + generator.normal(0, 0.1 * times, 5)},
        {"y": {"column": "y", "u": 0.1}},
        {},
        f"{function}(y)",
        10,
        **more,
    )


def autoregressive(generator: np.random.Generator, count: int, lag_one: float) -> np.ndarray:
    """A stationary series of unit variance, in which each reading keeps this fraction of the one before."""
    steps = generator.normal(size=count)
    steps[1:] *= np.sqrt(1 - lag_one**2)
    return lfilter([1], [1, -lag_one], steps)


def log(title: str, noise: Callable[[np.random.Generator], np.ndarray], **more: Any) -> Campaign:
    """The mean of a logger's readings."""
    return Campaign(
        f"`type_a` of {title}",
        lambda generator: {"y": 10 + noise(generator)},
        {"y": {"column": "y"}},
        {},
        "type_a(y)",
        10,
        least=0.925,
        **more,
    )


def logs() -> list[Campaign]:
    return [
        log("300 independent readings", lambda generator: generator.normal(size=300), known_u=300**-0.5),
        *(
            log(f"300 readings with a lag-1 correlation of {r}", partial(autoregressive, count=300, lag_one=r))
            for r in (0.8, 0.9, 0.95)
        ),
    ]


CAMPAIGNS = [
    line(10),
    *understated(),
    *ten_per_cent(),
    quadratic(),
    days(unbalanced=False),
    counts(200, 10),
    even_scatter(10, 0.88),
    even_scatter(30, 0.93),
    line(3, UNDERSTATED, excused_by="few_points"),
    line(4, UNDERSTATED, excused_by="few_points"),
    errors_in_x("none"),
    line(3),
    line(6, UNDERSTATED),
    days(unbalanced=True),
    errors_in_x("uncertainty"),
    replace(fan_curves(), count=400),  # each is slow
    five_rows("mean", 1, known_u=0.1 / np.sqrt(5)),
    five_rows("mean", 3, excused_by="unexplained_scatter"),
    *logs(),
]
