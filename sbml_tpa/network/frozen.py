"""Read-only containers that, unlike `types.MappingProxyType`, can be pickled."""

from collections.abc import Iterator, Mapping
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sbml_tpa.arrays import Integers

Value = TypeVar("Value")


class FrozenMap(Mapping[str, Value]):
    def __init__(self, items: Mapping[str, Value]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> Value:
        return self._items[key]

    def __contains__(self, key: object) -> bool:
        return key in self._items

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


def frozen_integers(values: ArrayLike, *shape: int) -> Integers:
    array = np.array(values, dtype=np.int64).reshape(shape)
    array.flags.writeable = False
    return array
