"""What a Jacobian in log parameters determines and leaves flat, in words."""

from collections.abc import Sequence

import numpy as np

from sbml_tpa.arrays import Floats

# Exponents are printed to three digits, so a smaller part of a direction is left out.
_NEGLIGIBLE = 5e-4


def verdict(names: Sequence[str], determined: Floats) -> str:
    """One clause on the products of powers in the orthonormal rows `determined` (rank, names)."""
    if not len(determined):
        return f"{_listed(names)} {_are(len(names))} not determined"
    if len(determined) == len(names):
        return f"{_listed(names)} {_are(len(names))} determined"
    rows = echelon(determined)
    parts, plural = [], len(rows) > 1
    for group in _groups(rows):
        block = rows[rows[:, group].any(axis=1)][:, group]
        members = [names[i] for i in group]
        if len(block) == len(group) - 1 > 1 and np.abs(block.sum(axis=1)).max() < _NEGLIGIBLE:
            parts.append(f"the ratios of {_listed(members)}")
        elif block.shape == (1, 2) and abs(block.sum()) < _NEGLIGIBLE:
            parts.append(f"the ratio {product(members, block[0])}")
        else:
            parts += [product(members, row) for row in block]
    return f"only {_listed(parts)} {'are' if plural else 'is'} determined"


def flat_moves(names: Sequence[str], flat: Floats) -> list[str]:
    """A phrase for each of the directions `flat` (directions, names), along which nothing shows."""
    phrases = []
    for row in echelon(flat):
        (first, _), *others = [(n, e) for n, e in zip(names, row, strict=True) if e]
        if not others:
            phrases.append(f"change {first}")
        elif all(abs(exponent - 1) < _NEGLIGIBLE for _, exponent in others):
            together = _listed([first, *(name for name, _ in others)])
            phrases.append(f"multiply {together} by one factor")
        else:
            factors = [f"{name} by {_power('c', exponent)}" for name, exponent in others]
            phrases.append(f"multiply {_listed([f'{first} by c', *factors])}")
    return phrases


def echelon(basis: Floats) -> Floats:
    """The reduced row echelon form of orthonormal rows: the same span, in the fewest terms."""
    rows, done = basis.copy(), 0
    for column in range(rows.shape[1]):
        rest = np.abs(rows[done:, column])
        # A pivot far smaller than the rest of its row would give absurd exponents.
        if not rest.size or rest.max() < 0.02 * np.abs(rows[done:]).max():
            continue
        pivot = done + int(rest.argmax())
        rows[[done, pivot]] = rows[[pivot, done]]
        leading = rows[done] / rows[done, column]
        rows -= np.outer(rows[:, column], leading)
        rows[done] = leading
        done += 1
    rows[np.abs(rows) < _NEGLIGIBLE] = 0
    return rows


def product(names: Sequence[str], exponents: Floats) -> str:
    """'k1*k2^0.5/k3'."""
    pairs = list(zip(names, exponents, strict=True))
    above = "*".join(_power(name, e) for name, e in pairs if e > 0)
    below = [_power(name, -e) for name, e in pairs if e < 0]
    if not below:
        return above
    return f"{above}/{below[0]}" if len(below) == 1 else f"{above}/({'*'.join(below)})"


def _groups(rows: Floats) -> list[list[int]]:
    """The sets of parameters that the rows tie together, without those that no row has."""
    from scipy.sparse.csgraph import connected_components

    used = (rows != 0).astype(int)
    labels = connected_components(used.T @ used, directed=False)[1]
    kept = dict.fromkeys(labels[used.any(axis=0)])
    return [np.flatnonzero(labels == label).tolist() for label in kept]


def _power(name: str, exponent: float) -> str:
    text = f"{exponent:.3g}"
    return name if text == "1" else f"{name}^{text}"


def _listed(items: Sequence[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


def _are(count: int) -> str:
    return "is" if count == 1 else "are"
