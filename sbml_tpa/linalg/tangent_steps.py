"""Given Runge-Kutta steps of a chain with a narrow band, and their derivatives by parameters.

The method is diagonally implicit with an explicit first stage, and stiffly accurate. The
derivatives are those of the discrete steps, and share the factors of p.
"""

import numpy as np

from sbml_tpa.arrays import Floats, Integers
from sbml_tpa.compiled import compiled

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}
# Added to every probability, which keeps far tails from the slow arithmetic of subnormal numbers.
_FLOOR = 1e-200


@compiled(**_OPTIONS)
def take_steps(
    chain: tuple[Integers, Integers, Integers, int],
    rates: Floats,
    rows: Integers,
    lengths: Floats,
    tableau: Floats,
    slopes: Floats,
    path: Floats,
    errors: Floats,
) -> None:
    """Advance p = `path[0]` (states, 1) and its `slopes` (states, d), and keep p after each step.

    `chain` has `targets` and `levels` (reactions, states), `terms` (n, 3) and the band. A term is
    a reaction, a column and an offset: its entry in a state is at offset + level in a row of
    `rates`. The first terms are the reactions' own rates, in column 0, and the others derivatives.
    `rows` (steps, stages) has the row of each stage, and `lengths` (steps, 1 + d) each step's
    length and its derivatives. The last row of `tableau` gives the `errors` (steps, states, 1).
    """
    (size, columns), stages = slopes.shape, rows.shape[1]
    gamma, band = tableau[1, 1], chain[3]
    factors = np.empty((size, 2 * band + 1))
    # The change over a whole step at the pace of each stage, of p and of its slopes.
    paces, slope_paces = np.empty((stages, size, 1)), np.empty((stages, size, columns))
    now, flow = np.empty((size, columns)), np.empty((size, 1))
    for step in range(len(rows)):
        p, length, factored = path[step + 1], lengths[step], -1
        for stage in range(stages):
            row = rates[rows[step, stage]]
            if stage == 0:
                paces[0].fill(0.0)
                slope_paces[0].fill(0.0)
                _add_flow(chain, row, length[0], path[step], paces[0])
                _add_flow(chain, row, length[0], slopes, slope_paces[0])
                _add_forces(chain, row, length, 1.0, path[step], flow, slope_paces[0])
                continue
            if rows[step, stage] != factored:
                _factor(chain, row, gamma * length[0], factors)
                factored = rows[step, stage]
            _combine(path[step], paces, tableau[stage], stage, p, paces[stage])
            _solve(factors, p)
            _pace(p, gamma, paces[stage])
            _combine(slopes, slope_paces, tableau[stage], stage, now, slope_paces[stage])
            _add_forces(chain, row, length, gamma, p, flow, now)
            _solve(factors, now)
            _pace(now, gamma, slope_paces[stage])
        for i in range(size):
            p[i, 0] += _FLOOR
            for c in range(columns):
                slopes[i, c] = now[i, c]
        flow.fill(0.0)
        _combine(flow, paces, tableau[stages], stages, errors[step], flow)
        # One more solve takes out the stiff part, which the next step damps (Shampine).
        _solve(factors, errors[step])


@compiled(**_OPTIONS)
def _add_flow(chain: tuple, row: Floats, scale: float, x: Floats, total: Floats) -> None:
    """total += scale · A x."""
    targets, levels, terms, _ = chain
    for reaction in range(len(targets)):
        for i in range(len(x)):
            j, rate = targets[reaction, i], scale * row[terms[reaction, 2] + levels[reaction, i]]
            if j >= 0 and rate != 0:
                for c in range(x.shape[1]):
                    total[j, c] += rate * x[i, c]
                    total[i, c] -= rate * x[i, c]


@compiled(**_OPTIONS)
def _add_forces(
    chain: tuple, row: Floats, length: Floats, scale: float, p: Floats, flow: Floats, total: Floats
) -> None:
    """total += scale · ∂(h A) p. `flow` is room to work in."""
    targets, levels, terms, _ = chain
    for term in range(len(targets), len(terms)):
        reaction, c, offset = terms[term, 0], terms[term, 1] - 1, terms[term, 2]
        for i in range(len(p)):
            j, rate = targets[reaction, i], row[offset + levels[reaction, i]]
            if j >= 0 and rate != 0:
                flux = scale * length[0] * rate * p[i, 0]
                total[j, c] += flux
                total[i, c] -= flux
    known = False
    for c in range(total.shape[1]):
        if length[c + 1] != 0:
            if not known:
                flow.fill(0.0)
                _add_flow(chain, row, scale, p, flow)
                known = True
            for i in range(len(p)):
                total[i, c] += length[c + 1] * flow[i, 0]


@compiled(**_OPTIONS)
def _factor(chain: tuple, row: Floats, shift: float, factors: Floats) -> None:
    """LU of I − shift · A, with entry (i, j) at [i, band + j − i] and the pivots inverted.

    The diagonal dominates each column, so no rows are exchanged.
    """
    targets, levels, terms, band = chain
    size = len(factors)
    factors.fill(0.0)
    for reaction in range(len(targets)):
        for i in range(size):
            j = targets[reaction, i]
            if j >= 0:
                rate = shift * row[terms[reaction, 2] + levels[reaction, i]]
                factors[j, band + i - j] -= rate
                factors[i, band] += rate
    for k in range(size):
        inverse = 1 / (1 + factors[k, band])
        factors[k, band] = inverse
        reach = min(band, size - 1 - k)
        for down in range(1, reach + 1):
            share = factors[k + down, band - down] * inverse
            factors[k + down, band - down] = share
            if share != 0:
                for right in range(1, reach + 1):
                    factors[k + down, band - down + right] -= share * factors[k, band + right]


@compiled(**_OPTIONS)
def _solve(factors: Floats, x: Floats) -> None:
    (size, columns), band = x.shape, factors.shape[1] // 2
    for i in range(size if columns else 0):
        for back in range(min(band, i), 0, -1):
            entry = factors[i, band - back]
            if entry != 0:
                for c in range(columns):
                    x[i, c] -= entry * x[i - back, c]
    for i in range(size - 1 if columns else -1, -1, -1):
        for ahead in range(min(band, size - 1 - i), 0, -1):
            entry = factors[i, band + ahead]
            if entry != 0:
                for c in range(columns):
                    x[i, c] -= entry * x[i + ahead, c]
        for c in range(columns):
            x[i, c] *= factors[i, band]


@compiled(**_OPTIONS)
def _combine(
    start: Floats, paces: Floats, weights: Floats, stages: int, total: Floats, copy: Floats
) -> None:
    """total = copy = start + Σ weights · paces, over the first stages."""
    first, result, twin = start.ravel(), total.ravel(), copy.ravel()
    for i in range(len(first)):
        result[i] = first[i]
    for stage in range(stages):
        pace, weight = paces[stage].ravel(), weights[stage]
        for i in range(len(first)):
            result[i] += weight * pace[i]
    for i in range(len(first)):
        twin[i] = result[i]


@compiled(**_OPTIONS)
def _pace(solved: Floats, gamma: float, known: Floats) -> None:
    """known = (solved − known) / γ."""
    after, before = solved.ravel(), known.ravel()
    for i in range(len(after)):
        before[i] = (after[i] - before[i]) * (1 / gamma)
