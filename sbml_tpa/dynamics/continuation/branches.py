"""Pseudo-arclength continuation of steady states, with the points where their character changes.

A branch is a curve y = (u, p) on which the drift vanishes. Each step predicts along the tangent and
corrects by Newton's method in the plane normal to it (Keller's method).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.dynamics.continuation.coordinates import Coordinates
from sbml_tpa.dynamics.steady_states import NEUTRAL

Kind: TypeAlias = Literal["fold", "hopf", "branch"]
Ending: TypeAlias = Literal["range", "boundary", "closed", "unbounded", "lost"]

# Steps are arclengths in the frame, where the range of the parameter has length 1.
MAX_STEP, MIN_STEP = 0.02, 1e-8
MAX_NODES = 5000
# The shortest step taken to look between two bifurcations that are close together.
_CAUTIOUS_STEP = 1e-4
# The tangent turns by at most 10 degrees in a step, so that no step lands on another branch.
MIN_COSINE = 0.985
CONVERGED = 1e-10
# The damping that an error of that size in a state can feign.
_UNDAMPED = 1e-8
# Bifurcations are bisected to this length, and those closer than `SAME_POINT` are one.
_LOCATED, SAME_POINT = 1e-9, 1e-6
# A count below -1e-9 of its floor has left the non-negative states; less is rounding.
_NEGATIVE = 1e-9


@dataclass(frozen=True, eq=False)
class Node:
    """A point `y` = (u, p) of a branch, with its unit tangent and the Jacobian's eigenvalues.

    `orientation` is the sign of the determinant of the Jacobian bordered by the tangent, which
    changes where two branches cross.
    """

    y: Floats
    tangent: Floats
    eigenvalues: Floats
    orientation: float

    @property
    def unstable(self) -> int:
        return int((self.eigenvalues.real > NEUTRAL * np.abs(self.eigenvalues)).sum())

    @property
    def stable(self) -> bool:
        return bool((self.eigenvalues.real < -NEUTRAL * np.abs(self.eigenvalues)).all())

    @property
    def damping(self) -> float:
        """The least |Re λ| / |λ|: zero at a Hopf point, and 1 if all eigenvalues are real."""
        size = np.abs(self.eigenvalues)
        return float(np.min(np.abs(self.eigenvalues.real[size > 0]) / size[size > 0], initial=1))


@dataclass(frozen=True, eq=False)
class Curve:
    """A whole branch: its nodes in order, the bifurcations among them, and why each end ends."""

    nodes: list[Node]
    events: list[tuple[Kind, Node]]
    endings: list[tuple[Ending, Node]]

    @property
    def neutral(self) -> bool:
        """Whether a pair of eigenvalues stays on the imaginary axis, as in Lotka's model."""
        return len(self.nodes) > 2 and all(node.damping < _UNDAMPED for node in self.nodes)


def trace(frame: Coordinates, seed: Floats, ceiling: float) -> Curve | None:
    """The branch through `seed` = (u, p), followed both ways while counts stay under `ceiling`."""
    along = np.eye(len(seed))[-1]
    starts = [_correct(frame, seed, sign * along) for sign in (1, -1)]
    if starts[0] is None or starts[1] is None:
        return None
    up = _march(frame, starts[0], ceiling)
    if up.endings[0][0] == "closed":
        return up
    down = _march(frame, starts[1], ceiling)
    return Curve(down.nodes[:0:-1] + up.nodes, down.events + up.events, down.endings + up.endings)


def passes_through(frame: Coordinates, path: Floats, y: Floats) -> bool:
    """Whether the branch with the nodes `path` (nodes, axes + 1) holds the steady state y."""
    if len(path) < 2:
        return bool(np.linalg.norm(path - y) < SAME_POINT)
    gap, foot, chord = nearest_chord(path, y)
    length = np.linalg.norm(chord)
    if gap < 10 * SAME_POINT or gap > 0.1 * length:
        return gap < 10 * SAME_POINT
    node = _correct(frame, foot + chord * (chord @ (y - foot)) / length**2, chord / length)
    return node is None or bool(np.linalg.norm(node.y - y) < 10 * SAME_POINT)


def nearest_chord(path: Floats, y: Floats) -> tuple[float, Floats, Floats]:
    """The distance from y to the polygon `path`, its nearest point, and the chord through that."""
    chords = np.diff(path, axis=0)
    lengths = np.linalg.norm(chords, axis=1) + 1e-300
    shares = ((y - path[:-1]) * chords).sum(axis=1) / lengths / lengths
    feet = path[:-1] + np.clip(shares, 0, 1)[:, None] * chords
    gaps = np.linalg.norm(feet - y, axis=1)
    i = gaps.argmin()
    return float(gaps[i]), feet[i], chords[i]


def _march(frame: Coordinates, start: Node, ceiling: float) -> Curve:
    nodes: list[Node] = [start]
    events: list[tuple[Kind, Node]] = []
    ending: Ending | None = None
    step = MAX_STEP / 4
    while ending is None and len(nodes) < MAX_NODES:
        last = nodes[-1]
        node = _advance(frame, last, step)
        if node is None and step > MIN_STEP:
            step /= 3
            continue
        if node is None:
            node, step = _turn_corner(frame, last), _CAUTIOUS_STEP
            if node is None:
                break
            if kind := _corner_kind(last, node):
                events.append((kind, last))
        else:
            if _is_negative(frame, node):
                node, ending = _last_non_negative(frame, last, node), "boundary"
            elif len(nodes) > 4 and passes_through(frame, np.array([last.y, node.y]), start.y):
                node, ending = start, "closed"
            found = _locate(frame, last, node)
            events += found
            nodes += [event for _, event in found]
            step = _next_step(last, node, step)
        nodes.append(node)
        if not 0 < node.y[-1] < 1:
            ending = "range"
        elif frame.counts(node.y[:-1]).max() > ceiling:
            ending = "unbounded"
    return Curve(nodes, events, [(ending or _why_stopped(frame, nodes[-1]), nodes[-1])])


def _why_stopped(frame: Coordinates, node: Node) -> Ending:
    """Many laws are singular at an end of the range, or undefined below zero: that is no loss."""
    if min(node.y[-1], 1 - node.y[-1]) < SAME_POINT:
        return "range"
    beyond = node.y + 1e3 * SAME_POINT * node.tangent
    return "boundary" if _is_negative(frame, Node(beyond, node.tangent, beyond, 0)) else "lost"


def _advance(frame: Coordinates, last: Node, step: float) -> Node | None:
    """The next node, or None if the step is too long to trust."""
    guess, normal = last.y + step * last.tangent, last.tangent
    edge = float(np.clip(guess[-1], 0, 1))
    clipped = edge != guess[-1]
    if clipped:
        guess = last.y + (edge - last.y[-1]) / last.tangent[-1] * last.tangent
        guess[-1], normal = edge, np.sign(last.tangent[-1]) * np.eye(len(guess))[-1]
    node = _correct(frame, guess, normal)
    if node is None or node.tangent @ last.tangent < MIN_COSINE:
        return None
    if clipped:
        node.y[-1] = edge
    near = np.linalg.norm(node.y - guess) <= 0.2 * step
    return node if near and 0 <= node.y[-1] <= 1 else None


def _next_step(last: Node, node: Node, step: float) -> float:
    """A longer step, unless a fold or Hopf point is near: a pair of them must not fit in one."""
    limit = min(1.6 * step, MAX_STEP)
    for before, now in (
        (abs(last.tangent[-1]), abs(node.tangent[-1])),
        (last.damping, node.damping),
    ):
        if before - now > NEUTRAL * before and now > NEUTRAL:
            limit = min(limit, max(1.2 * step * now / (before - now), _CAUTIOUS_STEP))
    return limit


def _correct(frame: Coordinates, guess: Floats, normal: Floats) -> Node | None:
    """Newton's method for the steady state in the plane through `guess` with this normal."""
    y, previous = guess.copy(), np.inf
    right = np.zeros((len(y), 2))
    right[-1, 1] = 1
    try:
        for _ in range(8):
            y[:-1][np.abs(y[:-1]) < 1e-14] = 0  # laws may be undefined just below zero
            drift, jacobian = frame.drift(y[:-1], y[-1])
            rows = np.abs(jacobian).max(axis=1) + 1e-300
            bordered = np.vstack([jacobian / rows[:, None], normal])
            right[:-1, 0] = -drift / rows
            move, tangent = np.linalg.solve(bordered, right).T
            length = np.abs(move).max()
            # Beside a branch point the step is amplified rounding error, and must not be taken.
            exact = np.abs(right[:, 0]).max() < 1e-15
            if exact or length < CONVERGED or previous / 2 < length < 100 * CONVERGED:
                eigenvalues = np.linalg.eigvals(jacobian[:, :-1])
                sign = np.linalg.slogdet(bordered)[0]
                return Node(y, tangent / np.linalg.norm(tangent), eigenvalues, sign)
            if not length < min(previous, 1):
                return None
            y, previous = y + move, length
    except np.linalg.LinAlgError:
        pass
    return None


def _turn_corner(frame: Coordinates, last: Node) -> Node | None:
    """The node just past a kink of a piecewise law, where the branch may turn by any angle."""
    beyond = last.y + SAME_POINT * last.tangent
    jacobian = np.nan_to_num(frame.drift(beyond[:-1], beyond[-1])[1])
    direction = np.linalg.svd(jacobian / (np.abs(jacobian).max(axis=1)[:, None] + 1e-300))[2][-1]
    for tangent in (direction, -direction):
        guess = last.y + 10 * SAME_POINT * tangent
        node = _correct(frame, guess, tangent)
        if (
            node is not None
            and np.linalg.norm(node.y - guess) < 5 * SAME_POINT
            and node.tangent @ tangent > MIN_COSINE
            and node.tangent @ last.tangent > -MIN_COSINE
            and 0 < node.y[-1] < 1
            and not _is_negative(frame, node)
        ):
            return node
    return None


def _corner_kind(a: Node, b: Node) -> Kind | None:
    if a.unstable == b.unstable:
        return None
    return "fold" if a.tangent[-1] * b.tangent[-1] < 0 else "hopf"


def _is_negative(frame: Coordinates, node: Node) -> bool:
    return is_negative(frame, node.y[:-1], frame.values(node.y[-1]))


def is_negative(frame: Coordinates, u: Floats, values: Mapping[str, float]) -> bool:
    """Whether any count is, those that conservation laws determine included."""
    x = frame.counts(u)
    totals, weights = frame.ode.totals(values), frame.ode.conservation[1]
    slack = _NEGATIVE * (np.abs(totals) + np.abs(weights) @ (np.abs(x) + frame.floor))
    return bool((x < -_NEGATIVE * frame.floor).any() or (totals + weights @ x < -slack).any())


def _midpoint(frame: Coordinates, a: Node, b: Node, shortest: float) -> Node | None:
    length = np.linalg.norm(b.y - a.y)
    if length < shortest:
        return None
    guess = (a.y + b.y) / 2
    node = _correct(frame, guess, (b.y - a.y) / length)
    return node if node is not None and np.linalg.norm(node.y - guess) < length / 4 else None


def _last_non_negative(frame: Coordinates, inside: Node, outside: Node) -> Node:
    while middle := _midpoint(frame, inside, outside, SAME_POINT / 10):
        inside, outside = (inside, middle) if _is_negative(frame, middle) else (middle, outside)
    return inside


def _locate(frame: Coordinates, a: Node, b: Node) -> list[tuple[Kind, Node]]:
    """The bifurcations between two nodes, by bisection on everything that they change."""
    crossed, turned = a.orientation != b.orientation, a.tangent[-1] * b.tangent[-1] < 0
    if not crossed and a.unstable == b.unstable:
        return []
    # Closer to a crossing than this, rounding decides which branch a node is on.
    middle = _midpoint(frame, a, b, SAME_POINT / 10 if crossed else _LOCATED)
    if middle is not None:
        return _locate(frame, a, middle) + _locate(frame, middle, b)
    if crossed or turned:
        return [("branch" if crossed else "fold", b)]
    # Without either, a complex pair has crossed the axis, or symmetric real eigenvalues have.
    return [("hopf" if min(a.damping, b.damping) < 1e-3 else "branch", b)]
