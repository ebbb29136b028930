"""Ids: new ones that do not clash, and messages about those that are not known."""

import math
from collections.abc import Collection, Container
from difflib import get_close_matches
from typing import Any

from sbml_tpa.errors import ModelError

# More ids than this in a message hide the point of it.
MAX_LISTED = 12


def unused(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def listed(names: Collection[str]) -> str:
    shown = ", ".join(list(names)[:MAX_LISTED])
    return shown if len(names) <= MAX_LISTED else f"{shown} and {len(names) - MAX_LISTED} more"


def suggestion(name: object, known: Collection[str]) -> str:
    """' Did you mean ...?', or nothing if no known id is near."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    near = [candidate for candidate in known if candidate.endswith(f"_{name}")]
    if str(name).lower() in by_lower_case or not near:
        matches = get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
        near = [by_lower_case[match] for match in matches]
    return f" Did you mean {' or '.join(map(repr, near[:MAX_LISTED]))}?" if near else ""


def unknown(kind: str, name: object, known: Collection[str]) -> ModelError:
    """The error for an id that the model does not have, with the nearest one that it has."""
    hint = suggestion(name, known)
    return ModelError(f"The model has no {kind} {name!r}.{hint} It has: {listed(known) or 'none'}.")


def finite_number(name: str, value: Any) -> float:
    """`value`, which the user gave for `name`, as a float."""
    try:
        number = math.nan if isinstance(value, str | bytes) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ModelError(f"The value of {name} must be a finite number, not {value!r}.")
    return number
