"""The norms in which the generator is most nearly definite, from the ODE's linearisation.

AMEn projects orthogonally, which is stable only where the generator is close to dissipative. It
is far from that when a slow species drives a fast one. Scaling the coefficients of each axis by
its own damping is a similarity that evens out such couplings, as balancing does for a matrix.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.network.reduction import System
from sbml_tpa.solvers.amen.start import Attractor
from sbml_tpa.solvers.amen.weight import LEAST_MEAN
from sbml_tpa.tt.distance import JOINT_AXES

# The damping of a species that is weakly coupled, and the ends between which all are kept.
DAMPING, LEAST_DAMPING, MOST_DAMPING = 0.35, 0.02, 1.2
JOINT_DAMPING = 0.6
# How firmly each damping is held at the common one, against the fourth powers of the couplings.
STIFFNESS = 0.1
# The most that the squared, damped moves of all species over the parameter box should add up to.
MOST_MOVES = 0.4
# The temper that tames strong coupling, and that which evens out the points of a parameter box.
TEMPER, BOX_TEMPER = 0.6, 0.8
# Undamped, the norm grows exponentially with the number of axes.
MOST_PLAIN_AXES = 16
# A species is tied by exchange if this share of what leaves it comes straight back.
TIGHT_EXCHANGE = 0.6
# A slower relaxation, relative to the fastest, is round-off in a direction that is neutral.
SLOWEST = 1e-10


@dataclass(frozen=True)
class Norm:
    """The damping of each species, and the temper of long and of short axes (see `basis`)."""

    dampings: Mapping[str, float]
    long_temper: float
    short_temper: float

    def at_a_point(self) -> "Norm":
        """Without the lower dampings and temper that a parameter box calls for."""
        values = np.array(list(self.dampings.values()))
        gain = max(min(DAMPING / np.exp(np.log(values).mean()), MOST_DAMPING / values.max()), 1)
        dampings = dict(zip(self.dampings, (gain * values).tolist(), strict=True))
        long_temper = 1.0 if self.long_temper == BOX_TEMPER else self.long_temper
        return Norm(dampings, long_temper, self.short_temper)


def candidate_norms(
    system: System, attractors: Sequence[Attractor], non_gaussian: bool
) -> list[Norm]:
    """The norms to try, the most promising first. No one norm suits all networks.

    A fast reversible reaction is self-adjoint in the plain χ² norm, and any damping spoils that.
    """
    dampings = dict(zip(system.species, _balanced(system, attractors).tolist(), strict=True))
    balanced = Norm(dampings, BOX_TEMPER if system.varied else 1.0, TEMPER)
    tempered = Norm(dampings, TEMPER, TEMPER)
    plain = Norm(dict.fromkeys(system.species, 1.0), 1.0, 1.0)
    if non_gaussian:
        return [tempered, plain]
    if len(system.species) > MOST_PLAIN_AXES:
        return [balanced, tempered]
    coupling = _coupling(attractors[0]) * _explained(attractors[0])
    if (coupling * coupling.T).sum(axis=1).max() > TIGHT_EXCHANGE:
        return [plain, balanced, tempered]
    return [balanced, plain, tempered]


def _balanced(system: System, attractors: Sequence[Attractor]) -> Floats:
    """γ for each axis, which minimises Σ (N_ij γ_i / γ_j)⁴ + STIFFNESS Σ log² (γ_i / DAMPING).

    A coupling that the noise accounts for, as in a conversion, is best at equal dampings. A linear
    term takes away its pull there, and leaves its resistance to any other scaling.
    """
    each = [(_coupling(one) ** 4, _explained(one)) for one in attractors]
    powers = np.mean([power for power, _ in each], axis=0)
    harmless = np.mean([power * share for power, share in each], axis=0)
    logs = np.zeros(len(powers))
    for _ in range(40):
        terms = powers * np.exp(4 * (logs[:, None] - logs))
        pulls = terms - harmless
        gradient = 4 * (pulls.sum(axis=1) - pulls.sum(axis=0)) + 2 * STIFFNESS * logs
        links = 16 * (terms + terms.T)
        hessian = np.diag(links.sum(axis=1) * (1 + 1e-12) + 2 * STIFFNESS) - links
        logs -= (step := np.clip(np.linalg.solve(hessian, gradient), -1, 1))
        if np.abs(step).max() < 0.01:
            break
    dampings = _common_damping(system, attractors) * np.exp(logs)
    return np.maximum(dampings * min(1, MOST_DAMPING / dampings.max()), LEAST_DAMPING)


def _common_damping(system: System, attractors: Sequence[Attractor]) -> float:
    """Lower where many species move together, as products of their moves would fill the norm."""
    between = np.var([each.counts for each in attractors], axis=0)
    within = np.mean([each.variances for each in attractors], axis=0) + LEAST_MEAN
    moves = np.minimum(between / within, 1).sum()
    return float(np.clip(np.sqrt(MOST_MOVES / (moves or 1e-9)), DAMPING / 2, most_damping(system)))


def most_damping(system: System) -> float:
    """The marginal of a sum of several axes, and the joint of few, rest on all correlations."""
    sums = any(len(law.weights) > 2 for law in system.dependents.values())
    return JOINT_DAMPING if sums or len(system.species) <= JOINT_AXES else DAMPING


def _coupling(attractor: Attractor) -> Floats:
    """N_ij: how far a standard deviation of j moves i, over the mean of their relaxation rates."""
    spread = np.sqrt(np.maximum(attractor.variances, LEAST_MEAN))
    rates = np.maximum(
        np.abs(np.diag(attractor.jacobian)), np.diag(attractor.diffusion) / 2 / spread**2
    )
    rates = np.sqrt(np.maximum(rates, SLOWEST * rates.max() or 1.0))
    scaled = np.abs(attractor.jacobian) * spread / spread[:, None] / np.outer(rates, rates)
    return np.minimum(scaled, 1e3) * (1 - np.eye(len(rates)))


def _explained(attractor: Attractor) -> Floats:
    """For each pair, the share of its coupling that would leave independent species independent."""
    flows = attractor.jacobian * attractor.variances
    net = np.abs(flows + flows.T + attractor.diffusion)
    return np.clip(1 - net / (np.abs(flows) + np.abs(flows.T) + 1e-300), 0, 1)
