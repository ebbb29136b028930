"""A growing set of states, each a row of numbers, in which rows are looked up by hashing."""

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.compiled import compiled


class StateTable:
    """States are numbered in the order in which they were added.

    Two rows count as one if their 64-bit hashes agree, which by chance takes billions of rows.
    """

    def __init__(self, states: Floats) -> None:
        self.size, self._slots = 0, np.zeros((0, 2), dtype=np.uint64)
        self._parts = [states[:0]]
        self.add(states)

    @property
    def states(self) -> Floats:
        if len(self._parts) > 1:
            self._parts = [np.concatenate(self._parts)]
        return self._parts[0]

    def find(self, states: Floats) -> Integers:
        """The number of each, or −1."""
        return _look_up(self._slots, _hashes(_bits(states)), -1)

    def add(self, states: Floats) -> Integers:
        """The number of each. Those that are new get the next ones."""
        if 3 * (self.size + len(states)) >= 2 * len(self._slots):
            length = 1 << (2 * (self.size + len(states)) + 64).bit_length()
            self._slots = np.zeros((length, 2), dtype=np.uint64)
            _look_up(self._slots, _hashes(_bits(self.states)), 0)
        numbers = _look_up(self._slots, _hashes(_bits(states)), self.size)
        known = np.maximum.accumulate(np.append(self.size - 1, numbers))
        self._parts.append(states[np.diff(known) > 0])
        self.size = int(known[-1]) + 1
        return numbers


def _bits(states: Floats) -> Integers:
    return np.add(states, 0.0, order="C", dtype=float).view(np.uint64)  # −0 becomes 0


@compiled(nogil=True)
def _hashes(bits: Integers) -> Integers:
    """Never zero, which marks an empty slot. The mixing is that of SplitMix64."""
    found = np.empty(len(bits), dtype=np.uint64)
    for row in range(len(bits)):
        h = np.uint64(0x9E3779B97F4A7C15)
        for column in range(bits.shape[1]):
            h ^= bits[row, column]
            h = (h ^ (h >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            h = (h ^ (h >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            h ^= h >> np.uint64(31)
        found[row] = h | np.uint64(1)
    return found


@compiled(nogil=True)
def _look_up(slots: Integers, hashes: Integers, following: int) -> Integers:
    """Linear probing. Unless `following` is −1, a new hash is entered with that number."""
    numbers, mask = np.empty(len(hashes), dtype=np.int32), np.uint64(len(slots) - 1)
    for row in range(len(hashes)):
        place = (hashes[row] >> np.uint64(1)) & mask
        while slots[place, 0] != 0 and slots[place, 0] != hashes[row]:
            place = (place + np.uint64(1)) & mask
        if slots[place, 0] == 0 and following >= 0:
            slots[place, 0], slots[place, 1] = hashes[row], following
            following += 1
        numbers[row] = np.int64(slots[place, 1]) if slots[place, 0] != 0 else -1
    return numbers
