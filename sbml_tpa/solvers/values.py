"""Axes of listed values: the model is read and solved again for each combination of them."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, get_args

from sbml_tpa.adapters.load import reloaded
from sbml_tpa.adapters.network import Network
from sbml_tpa.axes.parameters import ListedBasis, ParameterBasis
from sbml_tpa.axes.ranges import Values
from sbml_tpa.display import show_values
from sbml_tpa.errors import ConvergenceError, TpaError, each_warning_once
from sbml_tpa.results.box import Box
from sbml_tpa.results.estimate import Kind, Scope
from sbml_tpa.results.layouts.stacked import StackedLayout, combinations
from sbml_tpa.results.report import Report
from sbml_tpa.results.solution import Solution
from sbml_tpa.solvers.run import Run

# More solves than this are hardly what was meant.
MOST_COMBINATIONS = 10_000
# A best effort needs about this long for any answer, so no solve gets less.
LEAST_SECONDS = 1.0


def has_values(vary: Any) -> bool:
    return isinstance(vary, Mapping) and any(isinstance(each, Values) for each in vary.values())


class Stack:
    """The networks of all combinations of the `Values` in `vary`, and the other `ranges`."""

    def __init__(self, network: Network, vary: Any) -> None:
        self.network = network
        self.vary = network.names.by_id(vary, {*network.parameters, *network.species})
        self.ranges = {n: span for n, span in self.vary.items() if not isinstance(span, Values)}
        axes = [ListedBasis(n, v, len(v)) for n, v in self.vary.items() if n not in self.ranges]
        if (count := math.prod(axis.size for axis in axes)) > MOST_COMBINATIONS:
            raise TpaError(
                f"The Values have {count:,} combinations, and each takes a solve. List fewer, or "
                "give a range for what changes smoothly."
            )
        defaults = {axis.name: _default(network, axis) for axis in axes}
        self.listed = Box(tuple(axes), defaults, network.names)
        self.points = combinations(self.listed)

    def each(self, work: Callable[[Network, int], Any]) -> list[Any]:
        """`work` on each network, with the number of those still to come, itself included."""
        networks: list[Network] = []
        found: list[Any] = []
        with each_warning_once():
            for point in self.points:
                with self._naming(point):
                    networks.append(reloaded(self.network, point))
            for point, network in zip(self.points, networks, strict=True):
                with self._naming(point):
                    found.append(work(network, len(networks) - len(found)))
        return found

    def box(self, parts: Sequence[Box]) -> Box:
        """In the order of `vary`, with the finest axis of any part."""
        axes: dict[str, ParameterBasis] = {axis.name: axis for axis in self.listed.axes}
        for axis in sorted((a for part in parts for a in part.axes), key=lambda a: a.size):
            axes[axis.name] = axis
        own = {n: self.network.parameters[n] for n in self.ranges}
        defaults = {**parts[0].defaults, **own, **self.listed.defaults}
        order = dict.fromkeys([*self.vary, *parts[0].names])
        return Box(tuple(axes[name] for name in order), defaults, self.network.names)

    @contextmanager
    def _naming(self, point: Mapping[str, float]) -> Iterator[None]:
        try:
            yield
        except TpaError as error:
            # The best result of one combination is no result of the whole.
            reason = re.sub(r" The best result so far.*?\.solution\.", "", str(error))
            raise type(error)(
                f"At {show_values(self.network.names.titled(point))}: {reason}"
            ) from None


def solve_each(
    stack: Stack, run: Run, share_time: bool, solve: Callable[..., Solution]
) -> Solution:
    """`solve` takes a network, its ranges and `max_seconds`. A best effort has to `share_time`."""

    def solved(network: Network, waiting: int) -> Solution:
        left = run.max_seconds - run.seconds
        if share_time:
            return solve(network, stack.ranges, max_seconds=max(left / waiting, LEAST_SECONDS))
        try:
            run.check()
            return solve(network, stack.ranges, max_seconds=left if left < math.inf else None)
        except ConvergenceError as error:
            limit = f"max_seconds={run.max_seconds:g}"
            raise ConvergenceError(re.sub(r"max_seconds=[\d.e+-]+", limit, str(error))) from None

    parts: list[Solution] = stack.each(solved)
    layout = StackedLayout(stack.box([p.box for p in parts]), tuple(p.layout for p in parts))
    report = _report(stack.points, [part.report for part in parts], run.seconds)
    return replace(parts[0], layout=layout, report=report)


def _default(network: Network, axis: ListedBasis) -> float:
    if axis.name not in network.species:
        return network.parameters[network.check_parameter(axis.name)]
    if wrong := [count for count in axis.range if count < 0 or count != round(count)]:
        raise TpaError(
            f"The Values of {axis.name} are its initial counts, and {wrong[0]:g} is no count. "
            "List whole numbers from 0 on."
        )
    return float(network.initial[network.species.index(axis.name)])


def _report(
    points: Sequence[Mapping[str, float]], reports: Sequence[Report], seconds: float
) -> Report:
    """The worst error, the narrowest scope and the weakest kind of any part."""
    largest = max(reports, key=lambda report: report.storage)
    shared = [note for note in largest.notes if all(note in each.notes for each in reports)]
    return replace(
        largest,
        error=max(report.error for report in reports),
        method=", ".join(dict.fromkeys(report.method for report in reports)),
        storage=sum(report.storage for report in reports),
        seconds=seconds,
        notes=(f"Each of {len(points)} combinations of listed values has its own solve.", *shared),
        scope=max((report.scope for report in reports), key=get_args(Scope).index),
        kind=max((report.kind for report in reports), key=get_args(Kind).index),
    )
