"""The network that is at rest before a time course: with the inputs as they are just before it."""

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.dynamics.course.cell import Cell
from sbml_tpa.dynamics.course.timeline import Piece
from sbml_tpa.dynamics.linear_noise import covariance_at, only_stable_states
from sbml_tpa.dynamics.ode import Ode
from sbml_tpa.errors import ModelError
from sbml_tpa.formulas.expression import Expression, Number
from sbml_tpa.network.network import ReactionNetwork
from sbml_tpa.network.over_time import with_inputs_held
from sbml_tpa.network.reduction import System, reduce_network
from sbml_tpa.network.sums import on_axes


def just_before(cell: Cell, piece: Piece) -> Floats:
    """The shared symbols. A law such as √time has no value before zero, and is taken at zero."""
    act, initial = piece.acts[0], cell.started(cell.system.initial[None])
    return act.before if np.isfinite(cell.propensities(initial, act.before)).all() else act.after


def network_before(cell: Cell, piece: Piece) -> ReactionNetwork:
    """That of constant rates, at the cell's values."""
    system = cell.system
    if cell.events:
        raise ModelError(
            f"Event {cell.events[0].id} is triggered by counts, so the model does not come to "
            'rest. Give counts as start, in place of "stationary".'
        )
    random = cell.started(system.initial[None])[0, len(system.species) :]
    values = map(Number, (*just_before(cell, piece), *random))
    held: dict[str, Expression] = dict(
        zip((*system.inputs.shared, *system.inputs.random), values, strict=True)
    )
    return with_inputs_held(system.network.with_parameters(cell.values), held)


def resting_noise(system: System, network: ReactionNetwork) -> Floats:
    """The means above the covariances of the system's axes, by the linear noise of a network."""
    try:
        rest = reduce_network(network, from_initial=True)
        ode = Ode(rest)
        x = only_stable_states(ode, [{}]) if ode.size else np.zeros((1, 0))
    except ModelError as error:
        raise needs_rest(error) from None
    covariance = covariance_at(ode, x, {})[0] if ode.size else np.zeros((0, 0))
    totals, forms = _forms(system, rest)
    return np.vstack([totals + forms @ x[0], forms @ covariance @ forms.T])


def resting_counts(system: System, network: ReactionNetwork) -> Floats:
    """Where the ODE of a network settles from its initial counts, on the system's axes."""
    rest = reduce_network(network, from_initial=True)
    totals, forms = _forms(system, rest)
    return totals + forms @ Ode(rest).settle().mean(axis=0)


def needs_rest(error: ModelError) -> ModelError:
    return ModelError(f'start="stationary" needs a rest before the first time. {error}')


def _forms(system: System, rest: System) -> tuple[Floats, Floats]:
    """The system's axes in those of the rest. What only accumulates stays at its initial count."""
    totals, forms = system.initial.astype(float), np.zeros((len(system.species), len(rest.species)))
    for place, name in enumerate(system.species):
        if name not in rest.ignored:
            form = on_axes(rest, name)
            totals[place], forms[place] = form.total, [form.weights.get(a, 0) for a in rest.species]
    return totals, forms
