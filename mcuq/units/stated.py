"""Numbers that are stated as text, with or without a unit."""

import re

import numpy as np

from mcuq.base.messages import StudyError

_NUMBER = re.compile(r"\s*(?:±|\+/-|\+-)?\s*([-+−]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*(.*?)\s*", re.S)


def split_number(text: str) -> tuple[float, str]:
    """ "2.5 mm" as its number and the rest."""
    match = _NUMBER.fullmatch(text)
    number = float(match[1].replace("−", "-")) if match else np.nan
    if match is None or not np.isfinite(number) or re.match(r"[,0-9]+(?!/)", match[2]):
        hint = " The decimal mark is a point." if "," in text else ""
        raise StudyError(f'"{text[:80]}" must be a number, with or without a unit, such as "0.5 mm" or "2 %".{hint}')
    return number, match[2]
