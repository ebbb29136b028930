"""Follows a trajectory until it rests, repeats itself, runs away, or has cost enough."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from sbml_tpa.arrays import Floats

Field: TypeAlias = Callable[[Floats], Floats]

# Some tens of turns of a relaxation oscillator, or a quarter of a second for a small model.
_MAX_STEPS = 5000
# Steps between two looks at whether the trajectory has settled.
_LOOK_EVERY = 50
# Far later than any relaxation in any unit of time, so that slow growth has shown itself.
_END_OF_TIME = 1e30
# A trajectory has run away if it is unsettled beyond the first count, or ever passes the second,
# which is a mole of molecules and more. Both rise with a start that is near them.
_SUSPECT_COUNT, _RUNAWAY_COUNT = 1e13, 1e25
# Counts closer than this are the same to the integrator.
_RESOLUTION = 1e-9
# At rest when a stable steady state is within this relative distance.
_AT_REST = 1e-4
# A turn is a cycle when it closes to this share of its extent in every species.
_CLOSED = 1e-3
# The integrator chatters if so many steps move the time and the counts by less than this share.
_CHATTER_STEPS, _CHATTER = 200, 0.01
# Relative push off an unstable steady state, as any noise would give.
_NUDGE = 0.02


class Runaway(Exception):
    """The species on `axis` grows without bound."""

    def __init__(self, axis: int) -> None:
        super().__init__(axis)
        self.axis = axis


@dataclass(frozen=True)
class OdeTrajectory:
    """Counts (points, axes) at `times`, and what the motion came to."""

    times: Floats
    counts: Floats
    outcome: Literal["rest", "cycle", "unsettled"]


def late_trajectory(
    drift: Field, jacobian: Field, start: Floats, max_steps: int = _MAX_STEPS
) -> OdeTrajectory:
    """The attractor that `start` leads to, as far as `max_steps` of LSODA find it."""
    late = _follow(drift, jacobian, start, max_steps)
    end = late.counts[-1]
    if late.outcome != "rest":
        return late
    matrix = jacobian(end)
    if not np.isfinite(matrix).all():
        return late
    eigenvalues, vectors = np.linalg.eig(matrix)
    fastest = np.argmax(eigenvalues.real)
    if eigenvalues[fastest].real <= _RESOLUTION * np.abs(eigenvalues).max():
        return late
    # Species at zero stay there: noise cannot revive them either.
    push = np.where(end > _RESOLUTION, vectors[:, fastest].real, 0.0)
    reach = np.abs(push / (end + _RESOLUTION)).max()
    return _follow(drift, jacobian, end + _NUDGE * push / reach, max_steps) if reach else late


def _follow(drift: Field, jacobian: Field, start: Floats, max_steps: int) -> OdeTrajectory:
    from scipy.integrate import LSODA

    def walled(_: float, x: Floats) -> Floats:
        """The drift, with a stiff wall just below zero for laws that drain an empty species."""
        if x.min() >= 0:
            return drift(x)
        velocity = drift(np.maximum(x, 0))
        return velocity + np.minimum(velocity, 0) * np.minimum(x, 0) / (1e3 * _RESOLUTION)

    ceiling = max(_RUNAWAY_COUNT, 1e4 * start.max())
    times, counts = np.zeros(max_steps + 1), np.tile(start, (max_steps + 1, 1))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a failed step ends the trajectory, as below
        speed = np.abs(drift(start) / (start + 1)).max()
        if not speed > 0:
            return _at_rest(start)
        first_step = min(1e-6 / speed, 1e-6 / np.abs(jacobian(start)).max(), 1.0)
        solver = LSODA(
            walled, 0, start, _END_OF_TIME, first_step or None, rtol=1e-6, atol=_RESOLUTION
        )
        n = 1
        while n <= max_steps and solver.status == "running":
            solver.step()
            if not np.isfinite(solver.y).all():
                break
            if solver.y.max() > ceiling:
                raise Runaway(int(solver.y.argmax()))
            times[n], counts[n] = solver.t, np.maximum(solver.y, 0)
            n += 1
            if n % _LOOK_EVERY == 0:
                late = _rest(drift, jacobian, times[:n], counts[:n])
                if late := late or _last_turn(drift, times[:n], counts[:n]):
                    return late
                if n >= _CHATTER_STEPS and _chatters(times[:n], counts[:n]):
                    break
    if solver.status == "finished":
        growth = counts[n - 1] / (counts[np.searchsorted(times[:n], _END_OF_TIME**0.5)] + 1)
        if growth.max() > 1.5:
            raise Runaway(int(growth.argmax()))
        return _at_rest(counts[n - 1])
    if counts[n - 1].max() > max(_SUSPECT_COUNT, 1e4 * start.max()):
        raise Runaway(int(counts[n - 1].argmax()))
    return OdeTrajectory(times[n // 2 : n], counts[n // 2 : n], "unsettled")


def _chatters(times: Floats, counts: Floats) -> bool:
    """Whether the steps have all but stopped, as they do where a law jumps to and fro."""
    recent = counts[-_CHATTER_STEPS:]
    still = np.ptp(recent, axis=0) <= _CHATTER * (recent[-1] + 1)
    return bool(still.all() and times[-1] - times[-_CHATTER_STEPS] <= _CHATTER * times[-1])


def _at_rest(x: Floats) -> OdeTrajectory:
    return OdeTrajectory(np.zeros(1), np.maximum(x, 0)[None], "rest")


def _rest(drift: Field, jacobian: Field, times: Floats, counts: Floats) -> OdeTrajectory | None:
    """The stable steady state that the last point has reached, if there is one."""
    x = counts[-1]
    near = _AT_REST * x + 1e3 * _RESOLUTION
    # Still for twelve decades of time: a steady state, even if its Jacobian is singular.
    if (np.abs(counts[np.searchsorted(times, times[-1] * 1e-12) :] - x) <= near).all():
        return _at_rest(x) if times[1] < times[-1] * 1e-18 else None
    try:
        matrix = jacobian(x)
        step = np.linalg.solve(matrix, -drift(x))
        arrived = (np.abs(step) <= near).all() and np.linalg.eigvals(matrix).real.max() < 0
    except np.linalg.LinAlgError:
        return None
    return _at_rest(x + step) if arrived else None


def _last_turn(drift: Field, times: Floats, counts: Floats) -> OdeTrajectory | None:
    """The latest loop, if the trajectory has come back to its last point (a Poincaré return)."""
    end = counts[-1]
    # Each species is measured by how far it has moved lately.
    scale = np.ptp(counts[len(counts) // 2 :], axis=0) + _AT_REST * end + 1e3 * _RESOLUTION
    height = (counts - end) @ ((end - counts[-2]) / scale**2)
    crossings = np.flatnonzero((height[:-3] < 0) & (height[1:-2] >= 0))
    for i in crossings[::-1][:8]:  # a doubled period crosses the section several times a turn
        extent = np.ptp(counts[i:], axis=0)
        if not (extent > _AT_REST * end + 1e3 * _RESOLUTION).any():
            continue
        # Cubic Hermite interpolation between the two steps around the crossing.
        s = np.linspace(0, 1, 65)[:, None]
        chord, span = counts[i + 1] - counts[i], times[i + 1] - times[i]
        bend = (1 - s) * (span * drift(counts[i]) - chord) + s * (
            chord - span * drift(counts[i + 1])
        )
        arc = counts[i] + s * chord + s * (1 - s) * bend
        gaps = (np.abs(arc - end) / (extent + 0.01 * end + 1e3 * _RESOLUTION)).max(axis=1)
        if gaps.min() < _CLOSED:
            first = gaps.argmin()
            return OdeTrajectory(
                np.concatenate([times[i] + span * s[first], times[i + 1 :]]),
                np.concatenate([np.maximum(arc[first, None], 0), counts[i + 1 :]]),
                "cycle",
            )
    return None
