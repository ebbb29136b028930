"""Hashes of rows, and a table of them with open addressing."""

import numpy as np

from sbml_tpa.arrays import Integers
from sbml_tpa.compiled import compiled


@compiled(nogil=True)
def row_hashes(bits: Integers) -> Integers:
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
def look_up(slots: Integers, hashes: Integers, following: int) -> Integers:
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
