"""Telling a reading that was typed as a text from a label."""

import re

from mcuq.tables.headers import is_unit

# Digits with any marks between them, after a sign or a mark such as ~, and then whatever follows.
_READING = re.compile(r"[\s'~≈<>≤≥$€£]*[-+−–]?\s*([.,]?\d+(?:[.,'\s]\d+)*)(?:[eE][-+−]?\d+)?\s*(.*)", re.DOTALL)
_ORDINALS = ("st", "nd", "rd", "th")  # which are symbols of units too


def is_meant_as_number(text: str) -> bool:
    """True of "6,4", "6.4 volts", "6 V" and "6 ± 1", but not of "2nd run", "3 repeats" or "run 4"."""
    match = _READING.fullmatch(text.strip())
    if match is None:
        return False
    digits, rest = match.groups()
    if "." in digits or "," in digits or not any(map(str.isalpha, rest)):
        return True
    return rest not in _ORDINALS and is_unit(rest)
