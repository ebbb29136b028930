"""The values of options, as types for argparse."""

import argparse
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

BEST_EFFORT = "none"
_PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")


class Named(argparse.Action):
    """Collects repeated options NAME=VALUE in a dict."""

    def __call__(self, parser: Any, namespace: Any, pair: Any, flag: str | None = None) -> None:
        name, value = pair
        collected = getattr(namespace, self.dest) or {}
        if name in collected:
            raise argparse.ArgumentError(self, f"{name} is given twice")
        setattr(namespace, self.dest, {**collected, name: value})


def number(text: str) -> tuple[str, float]:
    """'k=0.5'."""
    with _written_like(text, "k1=0.5"):
        name, (value,) = _split(text)
        return name, float(value)


def tolerance(text: str) -> float | str:
    """'0.01' or 'none'."""
    with _written_like(text, "0.01 or none"):
        return BEST_EFFORT if text.lower() == BEST_EFFORT else float(text)


def number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.strip()


def yes_or_no(text: str) -> tuple[str, bool]:
    """'J0=yes'."""
    with _written_like(text, "J0=yes or J0=no"):
        name, (answer,) = _split(text)
        return name, {"yes": True, "true": True, "no": False, "false": False}[answer.lower()]


def span(text: str) -> tuple[str, tuple[float, float, bool] | list[float]]:
    """'k=1:2' or 'k=1:100:log', as the name and (low, high, whether it is logarithmic).

    'n=1,2,4' gives the name and a list.
    """
    with _written_like(text, "k1=0.5:2, k1=0.1:100:log or n=1,2,4"):
        name, parts = _split(text)
        if len(parts) == 1 and "," in parts[0]:
            return name, [float(value) for value in parts[0].removesuffix(",").split(",")]
        log = parts[-1] == "log"
        low, high = map(float, parts[:-1] if log else parts)
        return name, (low, high, log)


def interval(text: str) -> tuple[float, float]:
    """'0:60'."""
    with _written_like(text, "0:60"):
        first, last = map(float, text.split(":"))
        return first, last


def start(text: str) -> str | dict[str, float]:
    """'stationary' or 'X=10,Y=0'."""
    if text == "stationary":
        return text
    with _written_like(text, "stationary or X=10,Y=0"):
        pairs = [_split(part) for part in text.split(",")]
        found = {name: float(count) for name, (count,) in pairs}
        if len(found) < len(pairs):
            raise ValueError(text)
        return found


def counts(text: str) -> tuple[str, tuple[int, int]]:
    """'X=0:1000'."""
    with _written_like(text, "X=0:1000"):
        name, (low, high) = _split(text)
        return name, (int(low), int(high))


def event(text: str) -> tuple[str, tuple[float | None, float | None] | None]:
    """'X=10:230', where an end that is left out is open. Or a formula, which has no ends."""
    if re.search("[<>≤≥≠(]|[=!]=", text):
        return text, None
    with _written_like(text, "X=10:230, X=:230 or 'X > 2*Y'"):
        name, (low, high) = _split(text)
        return name, (float(low) if low else None, float(high) if high else None)


def region(events: Mapping[str, Any]) -> Any:
    """Where all these `event`s hold, as `probability` takes it: their bounds, or one formula."""
    if None not in events.values():
        return events
    parts = [text for text, ends in events.items() if ends is None]
    parts += [
        f"{name} {sign} {end:.15g}"
        for name, ends in events.items()
        for sign, end in zip((">=", "<="), ends or (), strict=False)
        if end is not None
    ]
    return parts[0] if len(parts) == 1 else " && ".join(f"({part})" for part in parts)


def levels(text: str) -> int | tuple[int, ...]:
    """'32' or '8,16,32'."""
    with _written_like(text, "32 or 8,16,32"):
        sizes = tuple(map(int, re.split("[,:]", text)))
    return sizes if len(sizes) > 1 else sizes[0]


def output_path(text: str) -> Path:
    """A file that can be written. This is checked first, so that no long solve is lost to it."""
    path = Path(text).expanduser()
    if path.is_dir():
        raise argparse.ArgumentTypeError(f"{path} is a folder; name a file")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"the folder of {path} does not exist")
    if not os.access(path.parent, os.W_OK):
        raise argparse.ArgumentTypeError(f"the folder of {path} is read-only")
    return path


def picture_path(text: str) -> Path:
    if Path(text).suffix.lower() not in _PICTURE_SUFFIXES:
        raise argparse.ArgumentTypeError(f"{text} must end in one of {' '.join(_PICTURE_SUFFIXES)}")
    return output_path(text)


def _split(text: str) -> tuple[str, list[str]]:
    name, value = (part.strip() for part in text.split("="))
    if not name:
        raise ValueError(text)
    return name, [part.strip() for part in value.split(":")]


@contextmanager
def _written_like(text: str, example: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError):
        raise argparse.ArgumentTypeError(f"cannot read {text!r}; write it like {example}") from None
