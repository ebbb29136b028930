"""Ids: those that SBML names stand for, new ones, and messages about those that are not known."""

import math
from collections import Counter
from collections.abc import Collection, Container, Iterable, Mapping
from difflib import get_close_matches
from typing import Any, TypeVar

from sbml_tpa.errors import ModelError
from sbml_tpa.network.frozen import FrozenMap

# More ids than this in a message hide the point of it.
MAX_LISTED = 12

Value = TypeVar("Value")


class Names(FrozenMap[str]):
    """The SBML name of each id that has one. No name is an id too, so an id always means itself.

    Whatever takes an id from the user passes it through here.
    """

    def id_of(self, given: Any, among: Container[str] | None = None) -> Any:
        """The id with the name `given`, or else `given` itself. Ids `among` go before others."""
        if not isinstance(given, str):
            return given
        ids = [each for each, name in self._items.items() if name == given]
        ids = [each for each in ids if among is None or each in among] or ids
        if len(ids) > 1:
            raise ModelError(f"{listed(ids)} are all named {given!r}. Give the id that you mean.")
        return ids[0] if ids else given

    def by_id(
        self, given: Mapping[Any, Value], among: Container[str] | None = None
    ) -> dict[Any, Value]:
        """The mapping with ids for its keys."""
        keyed: dict[Any, Value] = {}
        for key, value in given.items():
            if (found := self.id_of(key, among)) in keyed:
                raise ModelError(f"{found} is given twice, by its id and as {self[found]!r}.")
            keyed[found] = value
        return keyed

    def shown(self, ids: Iterable[str]) -> list[str]:
        """Each id as a message offers it: by its name, if no other has that too."""
        ids = list(ids)
        times = Counter(self._items.values())
        return [self[each] if each in self and times[self[each]] == 1 else each for each in ids]

    def titles(self, ids: Iterable[str]) -> list[str]:
        """Each id for a table or a plot: by its name where that is shorter, as for random ids."""
        ids = list(ids)
        return [min(pair, key=len) for pair in zip(ids, self.shown(ids), strict=True)]

    def titled(self, values: Mapping[str, Value]) -> dict[str, Value]:
        return dict(zip(self.titles(values), values.values(), strict=True))

    def indexable(self, values: Mapping[str, Value]) -> dict[str, Value]:
        """A dict by id, in which a name finds its entry too."""
        return _ByName(values, self) if any(each in self for each in values) else dict(values)

    def unknown(self, kind: str, given: object, ids: Collection[str]) -> ModelError:
        """The error for an id that the model does not have, with the nearest one that it has."""
        hint = suggestion(given, [*ids, *self.shown(ids)])
        known = [f"{self[each]} ({each})" if each in self else each for each in ids]
        return ModelError(
            f"The model has no {kind} {given!r}.{hint} It has: {listed(known) or 'none'}."
        )


NO_NAMES = Names({})


class NamedMap(FrozenMap[Value]):
    """A read-only mapping by id, in which a name finds its entry too."""

    def __init__(self, items: Mapping[str, Value], names: Names) -> None:
        super().__init__(items)
        self._names = names

    def __getitem__(self, key: str) -> Value:
        return self._items[key if key in self._items else self._names.id_of(key, self._items)]


class _ByName(dict[str, Value]):
    def __init__(self, items: Mapping[str, Value], names: Names) -> None:
        super().__init__(items)
        self._names = names

    def __getitem__(self, key: str) -> Value:
        return super().__getitem__(self._names.id_of(key, self.keys()))

    def __contains__(self, key: object) -> bool:
        return super().__contains__(self._names.id_of(key, self.keys()))

    def get(self, key: str, default: Any = None) -> Any:
        return super().get(self._names.id_of(key, self.keys()), default)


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
    return NO_NAMES.unknown(kind, name, known)


def finite_number(name: str, value: Any) -> float:
    """`value`, which the user gave for `name`, as a float."""
    try:
        number = math.nan if isinstance(value, str | bytes) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ModelError(f"The value of {name} must be a finite number, not {value!r}.")
    return number
