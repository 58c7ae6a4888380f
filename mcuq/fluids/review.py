"""What a study should be told about its fluids: extrapolation, and errors of the properties that it leaves out."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from mcuq.base.messages import Notice, listing
from mcuq.fluids.coolprop import LOCK, Fluid, find_fluid
from mcuq.registry.entries import Finding, Use

# The uncertainties that the equations of state are published with. docs/fluids.md has their ranges and full sources.
_BLEND = "0.1 % in density, and 0.5 % in heat capacity and in bubble and dew pressure (Lemmon, 2003)"
_PUBLISHED = {
    "Water": "0.001 % in density and 0.1 % in heat capacity for the liquid, 0.05 % and 0.2 % for the vapour, and "
    "0.025 % in vapour pressure (IAPWS-95)",
    "Air": "0.1 % in density and 1 % in heat capacity (Lemmon and others, 2000)",
    "R134a": "0.05 % in density, 0.5 to 1 % in heat capacity and 0.02 % in vapour pressure (Tillner-Roth and Baehr, "
    "1994)",
    "CarbonDioxide": "0.03 to 0.05 % in density and 0.15 to 1.5 % in heat capacity (Span and Wagner, 1996)",
    "n-Propane": "0.01 to 0.03 % in density, 0.5 % in heat capacity and 0.02 % in vapour pressure (Lemmon and others, "
    "2009)",
    "R410A": _BLEND,
    "R407C": _BLEND,
}
_CALORIC = ("enthalpy", "entropy")
_STATE_VARIABLES = ("temperature", "quality", "relative_humidity", "humidity_ratio", "dew_point", "wet_bulb")


def review(uses: Sequence[Use]) -> Iterator[Finding]:
    by_fluid = defaultdict(list)
    for use in uses:
        by_fluid[find_fluid(use.options["fluid"])].append(use)
    for fluid, of_fluid in by_fluid.items():
        yield from _extrapolation(fluid, of_fluid)
        yield from _unshared_error(fluid.name, of_fluid)
        yield from _taken_as_exact(
            fluid.name, of_fluid, None if fluid.is_incompressible else _PUBLISHED.get(fluid.name)
        )


def review_humid_air(uses: Sequence[Use]) -> Iterator[Finding]:
    yield from _unshared_error("humid air", uses)
    yield from _taken_as_exact("humid air", uses, None)


def _property(use: Use) -> str:
    return use.model.name.partition(".")[2]


def _extrapolation(fluid: Fluid, uses: Sequence[Use]) -> Iterator[Finding]:
    if fluid.is_incompressible:  # CoolProp refuses to extrapolate these
        return
    with LOCK:
        state = fluid.new_state()
        limits = {"T": state.Tmax(), "p": state.pmax()}
    for use in uses:
        for name, limit in limits.items():
            if name in use.values and (highest := use.values[name].max()) > limit:
                unit = use.model.units[name]
                message = f"the equation of state of {fluid.name} holds for {name} up to {limit:g} {unit}"
                yield use, Notice("outside_validity", f"{message}, but is used at {highest:.6g} {unit}.")


def _unshared_error(name: str, uses: Sequence[Use]) -> Iterator[Finding]:
    """The caloric error cancels as it should only among calls that all have it."""
    errors = [
        (use, use.sources.get("error" if _property(use) in _CALORIC else "caloric_error", frozenset()))
        for use in uses
        if _property(use) in _CALORIC or not use.values.keys().isdisjoint(("h", "s"))
    ]
    stated = next(((use, error) for use, error in errors if error), None)
    for use, error in errors:
        if stated is not None and error != stated[1]:
            argument = "error" if _property(use) in _CALORIC else "caloric_error"
            message = (
                f"this call of {use.model.name} lacks the error that {stated[0].key} gives the enthalpy or entropy of "
                f"{name}. Where the two meet, that error will not cancel, and u is too large. Give it as {argument}=."
            )
            yield use, Notice("unshared_error", message)


def _taken_as_exact(name: str, uses: Sequence[Use], published: str | None) -> Iterator[Finding]:
    exact = [use for use in uses if not use.sources.get("error") and _property(use) not in _STATE_VARIABLES]
    if exact:
        properties = listing(dict.fromkeys(_property(use).replace("_", " ") for use in exact))
        figures = (
            f"Its equation of state is uncertain by {published}." if published else "mcuq holds no figures for it."
        )
        message = (
            f"u includes no error of CoolProp's own values for {name}: {properties}. {figures} To include one, "
            "state it as an input of value 0 and give it as error=."
        )
        yield exact[0], Notice("exact_property", message)
