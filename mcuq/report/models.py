"""What `mcuq models` prints."""

import inspect
from collections.abc import Sequence
from typing import Any

from rich.console import Console

from mcuq.registry import Model, Regression
from mcuq.report.console import heading, paragraph, table
from mcuq.results.records import to_json

_IN_FULL = 6


def describe_model(entry: Model | Regression) -> dict[str, Any]:
    """An entry of the registry in JSON's types."""
    defaults: dict[str, Any] = dict.fromkeys(entry.units, inspect.Parameter.empty)
    if isinstance(entry, Model):
        defaults = {name: p.default for name, p in inspect.signature(entry.function).parameters.items()}
    arguments = [
        {
            "name": name,
            "unit": entry.units.get(name),
            "valid": to_json(entry.valid.get(name)),
            "default": None if default is inspect.Parameter.empty else repr(default),
        }
        for name, default in defaults.items()
    ]
    return {
        "name": entry.name,
        "kind": "regression" if isinstance(entry, Regression) else "reduction" if entry.reduces else "model",
        "description": entry.doc,
        "arguments": arguments,
        "returns": to_json(entry.returns),
        "citation": entry.citation,
    }


def print_models(console: Console, models: Sequence[dict[str, Any]], words: Sequence[str]) -> None:
    """A line each, or in full where there are few."""
    if not models:
        paragraph(console, f"No model matches {' '.join(words)}. `mcuq models` lists them all.")
    elif len(models) > _IN_FULL:
        lines = ([model["name"], model["description"].partition("\n")[0]] for model in models)
        table(console, ["name", "description"], lines, (0, 1))
        console.print(f"\n{len(models)} models. `mcuq models NAME` shows one in full; `mcuq models WORD` searches.")
    else:
        for model in models:
            _print_in_full(console, model)


def _print_in_full(console: Console, model: dict[str, Any]) -> None:
    heading(console, model["name"], model["kind"])
    paragraph(console, model["description"])
    table(console, ["argument", "unit", "valid", "default"], map(_argument, model["arguments"]), range(4))
    returns = model["returns"]
    entries = {"": returns} if isinstance(returns, str) else {f".{name}: ": unit for name, unit in returns.items()}
    paragraph(console, "Returns " + "; ".join(name + (unit or "a pure number") for name, unit in entries.items()))
    if model["citation"]:
        paragraph(console, f"Source: {model['citation']}")


def _argument(argument: dict[str, Any]) -> list[str]:
    unit = "option" if argument["unit"] is None else argument["unit"] or "pure number"
    ends = zip(("from", "to"), argument["valid"] or (), strict=False)
    valid = " ".join(f"{word} {end:g}" for word, end in ends if end is not None)
    return [argument["name"], unit, valid, argument["default"] or ""]
