"""Families of limit cycles, continued from a Hopf point or from a simulated cycle."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.dynamics.continuation.branches import Curve, Node
from sbml_tpa.dynamics.continuation.coordinates import Coordinates
from sbml_tpa.dynamics.continuation.orbit import INTERVALS, Orbit, correct, radau_times
from sbml_tpa.dynamics.trajectory import Runaway, late_trajectory

Ending: TypeAlias = Literal["range", "hopf", "infinite period", "boundary", "lost"]

_FIRST_STEP, _MAX_STEP, _MIN_STEP = 2e-3, 0.04, 1e-5
_MAX_SIMULATIONS, _SIMULATED_STEPS = 3, 10_000
# The period grows without bound as a cycle runs into a steady state; by this factor it is there.
_INFINITE_PERIOD = 50


@dataclass(frozen=True, eq=False)
class Family:
    """Orbits in order along a family, and why each end ends."""

    orbits: list[Orbit]
    endings: list[tuple[Ending, Orbit]]


def all_families(frame: Coordinates, curves: list[Curve], hopf_points: list[Node]) -> list[Family]:
    """The cycles born at the Hopf points, and those that simulation finds where none of them is."""
    families: list[Family] = []
    for hopf in hopf_points:
        ends = [o for family in families for why, o in family.endings if why == "hopf"]
        centres = [np.append(orbit.u.mean(axis=(0, 1)), orbit.p) for orbit in ends]
        if not any(np.abs(centre - hopf.y).max() < _FIRST_STEP for centre in centres):
            families.append(_from_hopf(frame, hopf))
    # A Hopf point outside the range shows as a steady state that repels with no cycle around it.
    repelling = [node for c in curves if not c.neutral for node in c.nodes if node.unstable >= 2]
    repelling = [node for node in repelling if 0 < node.y[-1] < 1 and node.y[:-1].min() >= 0]
    for _ in range(_MAX_SIMULATIONS):
        for family in families:
            reached = [orbit.p for orbit in family.orbits]
            low, high = min(reached) - _FIRST_STEP, max(reached) + _FIRST_STEP
            repelling = [node for node in repelling if not low <= node.y[-1] <= high]
        if not repelling:
            break
        node = max(repelling, key=_repulsion)
        start = frame.counts(node.y[:-1]) * (1 - 0.05 * np.cos(np.arange(frame.ode.size)) ** 2)
        found = _from_simulation(frame, start, node.y[-1])
        families += [found] if found else []
        repelling = [other for other in repelling if np.abs(other.y - node.y).max() > 0.2]
    return families


def _repulsion(node: Node) -> float:
    """Largest for a spiral that unwinds fast, from which a cycle is soon reached."""
    eigenvalues = node.eigenvalues[node.eigenvalues.real > 0]
    return float(np.max(eigenvalues.real * eigenvalues.imag / np.abs(eigenvalues) ** 2))


def _from_hopf(frame: Coordinates, hopf: Node) -> Family:
    """The cycles born at a Hopf point, which start as ε Re(v e^{iωt}) for the eigenpair (iω, v)."""
    u, p = hopf.y[:-1], hopf.y[-1]
    eigenvalues, vectors = np.linalg.eig(frame.drift(u, p)[1][:, :-1])
    damping = np.abs(eigenvalues.real) / (np.abs(eigenvalues) + 1e-300)
    critical = np.argmin(np.where(eigenvalues.imag > 0, damping, np.inf))
    mesh = np.linspace(0, 1, INTERVALS + 1)
    wave = (np.exp(2j * np.pi * radau_times(mesh))[..., None] * vectors[:, critical]).real
    point = Orbit.build(mesh, u + 0 * wave, 2 * np.pi / eigenvalues[critical].imag, p)
    return _march(frame, point, Orbit.build(mesh, 2**0.5 * wave, 1, 0))


def _from_simulation(frame: Coordinates, start: Floats, p: float) -> Family | None:
    """The family of the cycle that the counts `start` lead to at p, if they lead to one."""
    ode, values = frame.ode, frame.values(p)
    try:
        late = late_trajectory(
            lambda x: ode.drift(x, values),
            lambda x: ode.jacobian(x, values),
            start,
            _SIMULATED_STEPS,
        )
    except Runaway:
        return None
    if late.outcome != "cycle":
        return None
    period = late.times[-1] - late.times[0]
    times = (late.times - late.times[0]) / period
    # The integrator's own steps show where the mesh must be fine.
    mesh = np.interp(np.linspace(0, len(times) - 1, INTERVALS + 1), np.arange(len(times)), times)
    u = [np.interp(radau_times(mesh), times, row) for row in frame.coordinates(late.counts).T]
    guess = Orbit.build(mesh, np.stack(u, axis=-1), period, p)
    found = correct(frame, guess, _along_parameter(guess))
    if found is None:
        return None
    orbit, tangent, _ = found
    up = _march(frame, orbit, tangent)
    down = _march(frame, orbit, Orbit(mesh, -tangent.vector))
    return Family(down.orbits[:0:-1] + up.orbits, down.endings + up.endings)


def _along_parameter(orbit: Orbit) -> Floats:
    return np.append(np.zeros(len(orbit.vector) - 1), 1)


def _march(frame: Coordinates, orbit: Orbit, tangent: Orbit) -> Family:
    orbits, step = [orbit], _FIRST_STEP
    ending: Ending = "lost"
    for _ in range(300):
        size = np.sqrt(orbit.swing**2 @ orbit.weights)
        shrinking = -(orbit.swing * tangent.vector) @ orbit.weights / (size + 1e-300)
        if len(orbits) > 1 and shrinking > 0:
            if size < _FIRST_STEP / 2:
                ending = "hopf"
                break
            step = min(step, 0.6 * size / shrinking)  # or it would pass through the Hopf point
        found = _advance(frame, orbit, tangent, step)
        if found is None:
            step /= 3
            if step < _MIN_STEP:
                break
            continue
        orbit, tangent, effort = found
        if frame.ode.all_counts(frame.counts(orbit.u), frame.values(orbit.p)).min() < -1e-3:
            ending = "boundary"
            break
        orbits.append(orbit)
        if not 1e-12 < orbit.p < 1 - 1e-12:
            ending = "range"
            break
        settled = abs(tangent.p) < 1e-4 and tangent.vector[-2] > 0.3
        if orbit.period > (2 if settled else _INFINITE_PERIOD) * orbits[0].period:
            ending = "infinite period" if abs(tangent.p) < 1e-2 else "lost"
            if ending != "lost":
                break
        step = min(step * (1.6 if effort <= 3 else 1.1 if effort == 4 else 0.7), _MAX_STEP)
        mesh = orbit.better_mesh()
        orbit, tangent = orbit.on(mesh), tangent.on(mesh)
    return Family(orbits, [(ending, orbits[-1])])


def _advance(
    frame: Coordinates, orbit: Orbit, tangent: Orbit, step: float
) -> tuple[Orbit, Orbit, int] | None:
    normal, reached = tangent.vector, orbit.p + step * tangent.p
    if not 0 <= reached <= 1:
        step = (np.clip(reached, 0, 1) - orbit.p) / tangent.p
        normal = np.sign(tangent.p) * _along_parameter(orbit)
    found = correct(frame, Orbit(orbit.mesh, orbit.vector + step * tangent.vector), normal)
    if found is None or not -1e-12 <= found[0].p <= 1 + 1e-12:
        return None
    # A sharp turn means that the step has cut a corner, or landed on the steady state.
    return found if (found[1].vector * tangent.vector) @ orbit.weights > 0.8 else None
