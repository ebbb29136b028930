"""A growing set of states, each a row of numbers, in which rows are looked up by hashing."""

import numpy as np

from sbml_tpa.arrays import Floats, Integers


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
        return _look_up(self._slots, states, -1)

    def add(self, states: Floats) -> Integers:
        """The number of each. Those that are new get the next ones."""
        if 3 * (self.size + len(states)) >= 2 * len(self._slots):
            length = 1 << (2 * (self.size + len(states)) + 64).bit_length()
            self._slots = np.zeros((length, 2), dtype=np.uint64)
            _look_up(self._slots, self.states, 0)
        numbers = _look_up(self._slots, states, self.size)
        known = np.maximum.accumulate(np.append(self.size - 1, numbers))
        self._parts.append(states[np.diff(known) > 0])
        self.size = int(known[-1]) + 1
        return numbers


def _look_up(slots: Integers, states: Floats, following: int) -> Integers:
    from sbml_tpa.linalg.hash_kernel import look_up, row_hashes  # Numba is slow to import

    bits = np.add(states, 0.0, order="C", dtype=float).view(np.uint64)  # −0 becomes 0
    return look_up(slots, row_hashes(bits), following)
