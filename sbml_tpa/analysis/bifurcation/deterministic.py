"""How the ODE's steady states and limit cycles change with one parameter."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sbml_tpa.analysis.bifurcation.ode_diagram import Branch, Cycles, OdeBifurcation, OdePoint
from sbml_tpa.arrays import Floats
from sbml_tpa.axes.ranges import Range, checked_range
from sbml_tpa.display import show_values
from sbml_tpa.dynamics.continuation.branches import (
    SAME_POINT,
    Curve,
    Kind,
    Node,
    passes_through,
    trace,
)
from sbml_tpa.dynamics.continuation.coordinates import Coordinates
from sbml_tpa.dynamics.continuation.cycles import Family, all_families
from sbml_tpa.dynamics.continuation.orbit import is_stable
from sbml_tpa.dynamics.ode import Ode
from sbml_tpa.dynamics.steady_states import SteadyState, steady_states_at
from sbml_tpa.dynamics.unrounded import unrounded_ode
from sbml_tpa.errors import ModelError, ModelWarning, TpaError, warn

# Where in the range all steady states are sought, as seeds of branches. The offset keeps them
# off round values, at which models tend to be degenerate.
_SEEDS = np.concatenate([[1e-3], (np.arange(48) + 0.4142) / 48, [1 - 1e-3]])
# A range whose ends differ by this factor is followed in the logarithm, even if drawn linearly.
_WIDE = 50
# A branch that passes this count, and a thousand times its seeds, is going to infinity.
CEILING = 1e10
# How far to each side of a branch point the crossing branch is sought, as a share of the range.
_BESIDE = 1e-3
_MAX_BRANCHES = 200
# The sign of an eigenvalue this much smaller than the largest is lost in the error of the state.
_SLOWEST = 1e-12


class Scan(NamedTuple):
    """The branches along one parameter, in a frame fitted to them, and their bifurcations."""

    frame: Coordinates
    curves: list[Curve]
    events: list[tuple[Kind, Node]]
    doubts: list[str]
    degenerate: int  # the positions with a singular steady state


def ode_bifurcation(
    source: Any, parameter: str, span: Any, *, at: Mapping[str, float] | None = None
) -> OdeBifurcation:
    """The ODE's steady states over `span` = (low, high) of `parameter`, with no stochastic solve.

    All non-negative steady states are sought at 50 values, and each branch through them is
    followed by pseudo-arclength continuation, so disconnected branches are found too. Limit cycles
    are continued from every Hopf point. `at` sets other parameters. `source` is anything that
    `load` takes.
    """
    from sbml_tpa.adapters.load import load

    with warnings.catch_warnings():
        # The import's doubts are about whole molecules, which the ODE does not have.
        warnings.simplefilter("ignore", ModelWarning)
        network = load(source)
    if not isinstance(parameter, str):
        raise TpaError(f"parameter must be one id, such as 'k1', not {parameter!r}.")
    parameter = network.check_parameter(parameter)
    span = checked_range(parameter, span)
    held = {}
    if at is not None:
        if not hasattr(at, "keys"):
            raise TpaError(f"at must map parameters to values, not be {at!r}.")
        held = {
            name: value
            for name, value in network.names.by_id(dict(at)).items()
            if name != parameter
        }
    ode, unit = unrounded_ode(network, (parameter,), held)
    return continue_ode(ode, parameter, span, {}, unit)


def continue_ode(
    ode: Ode, parameter: str, span: Range, held: Mapping[str, float], unit: float = 1.0
) -> OdeBifurcation:
    """`ode_bifurcation` of an `Ode` in this `unit`, with its other varied parameters at `held`."""
    with np.errstate(all="ignore"):
        start = along(ode, parameter, span, held, unit)
        frame, curves, events, doubts, degenerate = steady_curves(start, _SEEDS)
        families = all_families(frame, curves, [node for kind, node in events if kind == "hopf"])
        cycles = tuple(_cycles(frame, family) for family in families if len(family.orbits) > 1)
    notes, losses = _endings(frame, curves, families)
    if any(curve.neutral for curve in curves):
        notes.append(
            "One branch is a centre throughout: its oscillations neither grow nor decay, so it "
            "has no Hopf point and no limit cycle."
        )
    if degenerate > len(_SEEDS) / 2:
        notes.append(
            "Steady states with a zero eigenvalue throughout the range are left out: they may "
            "form a continuum, on which the ODE's end depends on its start."
        )
    elif not curves:
        notes.append("The ODE has no non-negative steady state in this range.")
    for doubt in doubts + losses:
        warn(doubt)
    return OdeBifurcation(
        parameter,
        span,
        ode.species,
        tuple(_branch(frame, curve) for curve in curves),
        tuple(OdePoint(k, float(frame.value(n.y[-1])), _state(frame, n.y)) for k, n in events),
        cycles,
        (*doubts, *losses, *notes),
        ode.system,
    )


def along(
    ode: Ode, parameter: str, span: Range, held: Mapping[str, float], unit: float = 1.0
) -> Coordinates:
    """The coordinates in which this range is followed."""
    if not ode.size:
        raise ModelError("No species of this model can change, so its ODE has nothing to follow.")
    log = span.log or (span.low > 0 and span.high > _WIDE * span.low)
    return Coordinates(ode, parameter, span.low, span.high, log, held, unit, np.ones(ode.size))


def steady_curves(frame: Coordinates, positions: Floats) -> Scan:
    """Follow the branch through every steady state at these positions in the range."""
    seeds, degenerate = _seeds(frame, positions)
    frame = frame.fitted_to(np.array([counts for counts, _ in seeds]))
    curves, doubts = _all_curves(frame, seeds)
    events = _distinct([e for c in curves for e in c.events if e[0] != "hopf" or not c.neutral])
    return Scan(frame, curves, events, doubts, degenerate)


def _seeds(
    frame: Coordinates, positions: Any, guesses: Any = None
) -> tuple[list[tuple[Floats, float]], int]:
    """The regular steady states (counts, p), and at how many positions there are singular ones."""
    found = steady_states_at(frame.ode, [frame.values(p) for p in positions], guesses)
    seeds = [
        (state.counts, p)
        for p, states in zip(positions, found, strict=True)
        for state in states
        if not _is_degenerate(state)
    ]
    return seeds, sum(any(map(_is_degenerate, states)) for states in found)


def _is_degenerate(state: SteadyState) -> bool:
    rates = np.abs(state.eigenvalues)
    return state.singular or rates.min() < _SLOWEST * rates.max()


def _all_curves(
    frame: Coordinates, seeds: list[tuple[Floats, float]]
) -> tuple[list[Curve], list[str]]:
    """A curve through every seed, and through those beside each branch point or loss."""
    ceiling = max([CEILING, *(1e3 * counts.max() for counts, _ in seeds)])
    curves: list[Curve] = []
    paths: list[Floats] = []
    doubts: list[str] = []
    while seeds:
        junctions: list[Node] = []
        for counts, p in seeds:
            y = np.append(frame.coordinates(counts), p)
            if any(passes_through(frame, path, y) for path in paths):
                continue
            if len(curves) == _MAX_BRANCHES:
                return curves, [f"Only the first {_MAX_BRANCHES} branches were followed."]
            curve = trace(frame, y, ceiling)
            if curve is None:
                doubts = doubts or [f"The steady state at {_place(frame, y)} cannot be continued."]
                continue
            curves.append(curve)
            paths.append(np.array([node.y for node in curve.nodes]))
            junctions += [node for kind, node in curve.events if kind == "branch"]
            junctions += [node for ending, node in curve.endings if ending == "lost"]
        beside = [node.y[-1] + side for node in junctions for side in (-_BESIDE, _BESIDE)]
        guesses = [frame.counts(node.y[:-1]) for node in junctions]
        seeds = _seeds(frame, [p for p in beside if 0 < p < 1], guesses)[0]
    return curves, doubts


def _distinct(events: list[tuple[Kind, Node]]) -> list[tuple[Kind, Node]]:
    """Each point once, by rising value. The tip of a pitchfork is a branch point, not a fold."""
    kept: list[tuple[Kind, Node]] = []
    for kind, node in sorted(events, key=lambda event: event[0] != "branch"):
        # At an end of the range, such as a rate of zero, a model is often merely degenerate.
        inside = SAME_POINT < node.y[-1] < 1 - SAME_POINT
        if inside and not any(
            abs(node.y[-1] - other.y[-1]) < SAME_POINT
            and np.abs(node.y - other.y).max() < (1e3 if known == "branch" else 1) * SAME_POINT
            for known, other in kept
        ):
            kept.append((kind, node))
    return sorted(kept, key=lambda event: event[1].y[-1])


def _endings(
    frame: Coordinates, curves: list[Curve], families: list[Family]
) -> tuple[list[str], list[str]]:
    """Notes on the ends that need explaining, and warnings of those where the way was lost."""
    notes, losses = [], []
    for ending, node in (end for curve in curves for end in curve.endings):
        if ending == "lost":
            losses.append(
                f"Continuation lost a branch at {_place(frame, node.y)}, so points beyond it may "
                "be missing. Look for a jump or a singularity in the rate laws there."
            )
        elif ending == "unbounded":
            name = frame.ode.system.species[frame.counts(node.y[:-1]).argmax()]
            notes.append(f"On one branch {name} grows without bound near {_at(frame, node.y[-1])}.")
    for reason, orbit in (end for family in families for end in family.endings):
        where = _at(frame, orbit.p)
        if reason == "lost":
            losses.append(
                f"Continuation lost a limit cycle at {where}, with period {orbit.period:.6g}, so "
                "its range beyond that is missing. A narrower range of the parameter may help."
            )
        elif reason == "infinite period":
            notes.append(f"A limit cycle ends near {where}, where its period grows without bound.")
        elif reason == "boundary":
            notes.append(f"A limit cycle reaches negative counts beyond {where}.")
    return notes, losses


def _branch(frame: Coordinates, curve: Curve) -> Branch:
    path = np.array([node.y for node in curve.nodes])
    critical = [node for _, node in curve.events]
    stable = np.array([node.stable and node not in critical for node in curve.nodes])
    stable &= not curve.neutral
    return Branch(frame.value(path[:, -1]), _named(frame, path[:, :-1], path[:, -1]), stable)


def _cycles(frame: Coordinates, family: Family) -> Cycles:
    orbits = family.orbits
    between = np.linspace(0, 1, 16)
    turns = [o.at((o.mesh[:-1, None] + np.diff(o.mesh)[:, None] * between).ravel()) for o in orbits]
    counts = _named(frame, np.array(turns), np.array([[orbit.p] for orbit in orbits]))
    # A Hopf point is a cycle of no size, and takes the stability of its neighbour.
    first = int(np.ptp(orbits[0].u, axis=(0, 1)).max() == 0)
    stable = [is_stable(frame, orbit) for orbit in orbits[first:]]
    return Cycles(
        frame.value(np.clip([orbit.p for orbit in orbits], 0, 1)),
        {name: turn.min(axis=1) for name, turn in counts.items()},
        {name: turn.max(axis=1) for name, turn in counts.items()},
        np.array([orbit.period for orbit in orbits]),
        np.array(stable[:first] + stable),
    )


def _named(frame: Coordinates, u: Floats, p: Any) -> dict[str, Floats]:
    counts = frame.unit * np.maximum(frame.ode.all_counts(frame.counts(u), frame.values(p)), 0)
    return dict(zip(frame.ode.species, np.moveaxis(counts, -1, 0), strict=True))


def _state(frame: Coordinates, y: Floats) -> dict[str, float]:
    # A point is only located to within SAME_POINT, so a count closer than that to zero is zero.
    u = np.where(np.abs(y[:-1]) < SAME_POINT, 0, y[:-1])
    return {name: float(count) for name, count in _named(frame, u, y[-1]).items()}


def _at(frame: Coordinates, p: float) -> str:
    return show_values({frame.parameter: frame.value(p)})


def _place(frame: Coordinates, y: Floats) -> str:
    return f"{_at(frame, y[-1])} ({show_values(_state(frame, y))})"
