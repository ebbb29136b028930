"""The long-run distributions of many small chains with a narrow band, and their derivatives.

States are eliminated one by one without a subtraction (Grassmann, Taksar and Heyman, Oper. Res. 33,
1985), so far tails keep their relative accuracy. Derivatives are carried through the same steps.
"""

import numpy as np

from sbml_tpa.arrays import Flags, Floats, Integers
from sbml_tpa.compiled import compiled

# Unnormalised weights stay within these, where arithmetic neither overflows nor slows down.
_LARGE, _TINY = 1e100, 1e-300
# Chains that are solved side by side.
_LANES = 32


@compiled(nogil=True, error_model="numpy")
def reduce_states(
    targets: Integers, rates: Floats, terms: Integers, band: int, table: Floats, solved: Flags
) -> None:
    """Fill `table` (chains, columns, states) with p and then its derivatives.

    `targets` (reactions, states) is where each jump leads, or negative. Row t of `rates` (terms,
    chains, states) is for the reaction `terms[t, 0]` and the column `terms[t, 1]`, and the first
    rows are the reactions' own rates. A chain is not `solved` if a state cannot reach the first.
    """
    chains, columns, size = table.shape
    # jumps[i, band + j - i] is the rate from i to j.
    jumps = np.empty((size, 2 * band + 1, columns))
    outflow = np.empty(columns)
    for chain in range(chains):
        jumps.fill(0.0)
        for term in range(len(terms)):
            reaction, column = terms[term, 0], terms[term, 1]
            for i in range(size):
                j = targets[reaction, i]
                if j >= 0 and not rates[reaction, chain, i] <= 0:
                    jumps[i, band + j - i, column] += rates[term, chain, i]
        solved[chain] = True
        for n in range(size - 1, 0, -1):
            reach = min(band, n)
            for c in range(columns):
                total = 0.0
                for down in range(1, reach + 1):
                    total += jumps[n, band - down, c]
                outflow[c] = total
            if not 0 < outflow[0] < np.inf:
                solved[chain] = False
                break
            stay = 1 / outflow[0]
            for up in range(1, reach + 1):
                i, place = n - up, band + up
                share = jumps[i, place, 0] * stay
                if share == 0:
                    continue
                jumps[i, place, 0] = share
                for c in range(1, columns):
                    jumps[i, place, c] = (jumps[i, place, c] - share * outflow[c]) * stay
                for down in range(1, reach + 1):
                    onward = jumps[n, band - down, 0]
                    if down != up and onward != 0:
                        jumps[i, place - down, 0] += share * onward
                        for c in range(1, columns):
                            jumps[i, place - down, c] += (
                                jumps[i, place, c] * onward + share * jumps[n, band - down, c]
                            )
        if not solved[chain]:
            continue
        p = table[chain]
        p.fill(0.0)
        p[0, 0], first = 1.0, 0
        for n in range(1, size):
            for up in range(1, min(band, n) + 1):
                i, place = n - up, band + up
                share = jumps[i, place, 0]
                if share != 0 and p[0, i] > _TINY:
                    p[0, n] += p[0, i] * share
                    for c in range(1, columns):
                        p[c, n] += p[c, i] * share + p[0, i] * jumps[i, place, c]
            if p[0, n] > _LARGE:
                scale = 1 / p[0, n]
                while p[0, first] == 0:
                    first += 1
                for i in range(first, n + 1):
                    kept = scale if p[0, i] * scale > _TINY else 0.0
                    for c in range(columns):
                        p[c, i] *= kept
        for c in range(columns):
            total = 0.0
            for i in range(size):
                total += p[c, i]
            if c == 0:
                scale = 1 / total
            for i in range(size):
                p[c, i] = scale * (p[c, i] - (total * p[0, i] if c else 0.0))
            solved[chain] &= abs(total) < np.inf


@compiled(nogil=True, error_model="numpy")
def reduce_side_by_side(
    targets: Integers, shapes: Floats, weights: Floats, band: int, table: Floats
) -> None:
    """The same for p (chains, states) alone, with the chains in the lanes of vector instructions.

    The rates are `shapes` (reactions, states) times `weights` (reactions, chains). A row is not
    finite if its chain is not solved.
    """
    chains, size = table.shape
    jumps, p = np.empty((size, 2 * band + 1, _LANES)), np.empty((size, _LANES))
    own, sums = np.empty((len(shapes), _LANES)), np.empty(_LANES)
    for start in range(0, chains, _LANES):
        for reaction in range(len(shapes)):
            for c in range(_LANES):
                own[reaction, c] = weights[reaction, min(start + c, chains - 1)]
        for n in range(size - 1 + band, 0, -1):
            # A row is filled just before it is needed, so that it is still in the cache.
            row = n - band
            if row >= 0:
                for place in range(2 * band + 1):
                    for c in range(_LANES):
                        jumps[row, place, c] = 0.0
                for reaction in range(len(shapes)):
                    j, shape = targets[reaction, row], shapes[reaction, row]
                    if j >= 0:
                        for c in range(_LANES):
                            rate = shape * own[reaction, c]
                            jumps[row, band + j - row, c] += 0.0 if rate <= 0 else rate
            if n >= size:
                continue
            reach = min(band, n)
            for c in range(_LANES):
                sums[c] = jumps[n, band - 1, c]
            for down in range(2, reach + 1):
                for c in range(_LANES):
                    sums[c] += jumps[n, band - down, c]
            for c in range(_LANES):
                sums[c] = 1 / sums[c] if 0 < sums[c] < np.inf else np.nan
            for up in range(1, reach + 1):
                i, place = n - up, band + up
                for c in range(_LANES):
                    jumps[i, place, c] *= sums[c]
                for down in range(1, reach + 1):
                    if down != up:
                        for c in range(_LANES):
                            jumps[i, place - down, c] += (
                                jumps[i, place, c] * jumps[n, band - down, c]
                            )
        for c in range(_LANES):
            p[0, c] = sums[c] = 1.0
        for n in range(1, size):
            for c in range(_LANES):
                p[n, c] = 0.0
            for up in range(1, min(band, n) + 1):
                for c in range(_LANES):
                    p[n, c] += p[n - up, c] * jumps[n - up, band + up, c]
            large = False
            for c in range(_LANES):
                p[n, c] = 0.0 if p[n, c] <= _TINY else p[n, c]
                sums[c] += p[n, c]
                large |= p[n, c] > _LARGE
            if large:
                for c in range(_LANES):
                    if p[n, c] > _LARGE:
                        scale = 1 / p[n, c]
                        sums[c] *= scale
                        for i in range(n + 1):
                            p[i, c] = 0.0 if p[i, c] <= _TINY / scale else p[i, c] * scale
        for c in range(min(_LANES, chains - start)):
            scale = 1 / sums[c] if sums[c] < np.inf else np.nan
            for i in range(size):
                table[start + c, i] = 0.0 if p[i, c] <= _TINY / scale else p[i, c] * scale
