"""Cells and their fitted distribution, in bins between the model's own quantiles."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import bdtr, ndtr

from sbml_tpa.arrays import Floats
from sbml_tpa.inference.cells import Group
from sbml_tpa.inference.fit.chi_square import Block, bin_levels, nearest_steps
from sbml_tpa.inference.likelihood import Likelihood
from sbml_tpa.inference.observation import label_columns
from sbml_tpa.inference.prediction.predictor import StateCounts

# Small groups are pooled until a block has this many cells.
_FEWEST_CELLS = 60
# Cells with their own capture are binned in so many sets, each stood for by so many of them.
_SETS, _STANDING = 24, 5
# A distribution function is tabulated at so many values, to find its quantiles.
_GRID = 200
# Bins are products over at most this many columns.
_MOST_COLUMNS = 4
_LOG_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class FittedGroup:
    """A group at the fit: p and k ∂p/∂k `table` (1 + rates, states), and all the `values`."""

    likelihood: Likelihood
    group: Group
    states: StateCounts
    table: Floats
    values: Mapping[str, float]

    def below(self, column: str, edges: Floats) -> tuple[Floats, Floats]:
        """P(measured ≤ edge | level), (edges, levels), and the level of each state."""
        reading = self.likelihood.readings.get(column)
        species = reading.species if reading else (column,)
        codes = label_columns(np.array([self.states.counts[name] for name in species]))
        firsts = np.unique(codes, return_index=True)[1]
        levels = {name: self.states.counts[name][firsts] for name in species}
        if reading:
            centre, width, valid = reading.moments({**self.values, **levels}, len(firsts))
            return np.where(
                valid, ndtr((reading.scaled(edges)[:, None] - centre) / width), 1
            ), codes
        true, chances = levels[column], self.likelihood.cells.efficiency(self.group, column)
        if not np.ndim(chances) and chances == 1:
            return (true <= edges[:, None]).astype(float), codes
        if np.ndim(chances):
            cells = np.repeat(chances, self.group.cells.astype(int))
            chances = np.quantile(cells, (np.arange(_STANDING) + 0.5) / _STANDING)
        seen = np.minimum(np.floor(edges)[:, None], true)
        return np.mean(
            [np.nan_to_num(bdtr(seen, true, c)) for c in np.ravel(chances)], axis=0
        ), codes

    def cumulative(self, column: str, edges: Floats) -> Floats:
        below, codes = self.below(column, edges)
        return below @ np.bincount(codes, self.table[0]) / self.table[0].sum()

    def grid(self, column: str) -> Floats:
        """Measured values that span the model's distribution."""
        p, reading = self.table[0], self.likelihood.readings.get(column)
        likely = p > 1e-7 * p.max()
        if reading is None:
            true, chance = (
                self.states.counts[column][likely],
                self.likelihood.cells.efficiency(self.group, column),
            )
            low, high = np.min(chance) * true.min(), np.max(chance) * true.max()
            room = 2 * np.sqrt(high * (1 - np.min(chance)))
            return np.unique(np.rint(np.linspace(max(low - room, 0), high + room, _GRID)))
        counts = {name: self.states.counts[name] for name in reading.species}
        centre, width, valid = reading.moments({**self.values, **counts}, len(p))
        centre, width = centre[likely & valid], width[likely & valid]
        grid = np.linspace((centre - 4 * width).min(), (centre + 4 * width).max(), _GRID)
        return np.exp(grid) if reading.log else grid

    def binned(self, edges: Mapping[str, Floats]) -> Floats:
        """The table over the product of the columns' bins: (1 + rates, bins)."""
        inside = []
        for column, own in edges.items():
            below, codes = self.below(column, own)
            inside.append((np.diff(below, axis=0, prepend=0, append=1), codes))
        joint = label_columns(np.array([codes for _, codes in inside]))
        firsts, product = np.unique(joint, return_index=True)[1], np.ones((1, 1))
        for chances, codes in inside:
            product = (product[:, None] * chances[:, codes[firsts]]).reshape(-1, len(firsts))
        return np.array([np.bincount(joint, row) for row in self.table]) @ product.T


def fitted_groups(likelihood: Likelihood, unit: Floats, slopes: bool = True) -> list[FittedGroup]:
    found = {
        number: FittedGroup(
            likelihood,
            likelihood.cells.groups[number],
            prediction.states,
            table[0],
            {name: float(x[0]) for name, x in values.items()},
        )
        for number, prediction, table, values in likelihood.predictions(unit[None], slopes)
    }
    return [found[number] for number in sorted(found)]


def binned_blocks(likelihood: Likelihood, unit: Floats) -> list[Block]:
    pools: dict[tuple[str, ...], list[list[FittedGroup]]] = {}
    for fitted in fitted_groups(likelihood, unit):
        own = pools.setdefault(tuple(fitted.group.measured), [[]])
        if _cells(own[-1]) >= _FEWEST_CELLS:
            own.append([])
        own[-1] += _by_capture(fitted)
    scale = likelihood.space.log_slopes(unit)[:, None]
    blocks = [_block(pool) for own in pools.values() for pool in own]
    return [replace(block, slopes=block.slopes * scale) for block in blocks]


def _cells(pool: list[FittedGroup]) -> float:
    return sum(each.group.cells.sum() for each in pool)


def _by_capture(fitted: FittedGroup) -> Iterator[FittedGroup]:
    """The group in sets of cells whose capture is alike."""
    group = fitted.group
    order = np.argsort(sum(group.capture.values(), np.zeros(len(group.cells))), kind="stable")
    for part in np.array_split(order, min(_SETS, len(order)) if group.capture else 1):
        yield replace(fitted, group=group.select(part))


def _block(pool: list[FittedGroup]) -> Block:
    likelihood, columns = pool[0].likelihood, list(pool[0].group.measured)[:_MOST_COLUMNS]
    levels = bin_levels(_cells(pool), len(columns))
    shape = (len(levels) + 1,) * len(columns)
    observed, slopes = np.zeros(np.prod(shape)), np.zeros((likelihood.space.size, np.prod(shape)))
    cells, chances = np.array([each.group.cells.sum() for each in pool]), []
    for each, size in zip(pool, cells, strict=True):
        group, edges = each.group, {}
        for column in columns:
            cumulative = each.cumulative(column, grid := each.grid(column))
            edges[column] = (
                np.interp(levels, cumulative, grid)
                if column in group.readings
                else grid[nearest_steps(cumulative, levels)]
            )
        places = [np.searchsorted(edges[column], group.measured[column]) for column in columns]
        observed += np.bincount(np.ravel_multi_index(places, shape), group.cells, len(observed))
        p, *changes = each.binned(edges)
        chances.append(np.maximum(p, 0) / np.maximum(p, 0).sum())
        axes = likelihood.space.axes_of(group.label)
        for name, change in zip(likelihood.rates, changes, strict=True):
            slopes[axes[name]] += size * change
        for name in likelihood.own:
            moved = replace(
                each,
                table=each.table[:1],
                values={**each.values, name: each.values[name] * (1 + _LOG_STEP)},
            )
            slopes[axes[name]] += size * (moved.binned(edges)[0] - p) / _LOG_STEP
    return Block(observed, cells, np.array(chances), slopes)
