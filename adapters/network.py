"""The network as users hold it: what was understood of a model, as text, HTML and JSON."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sbml_tpa.display import MAX_ROWS, html_table, show, text_table
from sbml_tpa.formulas.text import to_text
from sbml_tpa.network.conservation import conservation_laws
from sbml_tpa.network.inputs import timed_text
from sbml_tpa.network.network import ReactionNetwork
from sbml_tpa.network.serial import network_from_json, network_to_json

if TYPE_CHECKING:
    from sbml_tpa.dynamics.typical import Typical

_REACTIONS = ("reaction", "equation", "propensity")
_INPUTS = ("input", "what it does")
_SPECIES = ("species", "initial count", "typical count")
_PARAMETERS = ("parameter", "value", "defined as")


@dataclass(frozen=True, eq=False, repr=False)
class Network(ReactionNetwork):
    """Species, reactions and propensities, in molecule counts. `load` makes one."""

    def to_json(self) -> dict[str, Any]:
        """The network as plain data, fit for `json.dumps`."""
        return network_to_json(self)

    @staticmethod
    def from_json(data: Any) -> Network:
        """The inverse of `to_json`. Anything else raises a ModelError."""
        return as_network(network_from_json(data))

    def __repr__(self) -> str:
        """The reactions and the notes, without any computation."""
        rows = _reactions(self)
        parts = [_title(self), text_table(rows[:MAX_ROWS], _REACTIONS)]
        if len(rows) > MAX_ROWS:
            parts.append(f"... and {len(rows) - MAX_ROWS} more reactions")
        return "\n".join([*parts, *_bullets(self.notes[:MAX_ROWS])])

    def _repr_html_(self) -> str:
        from sbml_tpa.dynamics.typical import typical_counts

        typical = typical_counts(self)
        tables = [(header, rows) for header, rows in _tables(self, typical) if rows]
        titles = (_title(self), "Species", *["Inputs"] * bool(_inputs(self)), "Parameters")
        notes = [()] * (len(tables) - 1) + [_notes(self, typical)]
        return "".join(
            html_table(title, rows, header, remarks)
            for title, (header, rows), remarks in zip(titles, tables, notes, strict=False)
        )


def as_network(network: ReactionNetwork) -> Network:
    return network if isinstance(network, Network) else Network(*network._arguments())


def describe_text(network: ReactionNetwork, typical: Typical) -> str:
    tables = [text_table(rows, header) for header, rows in _tables(network, typical) if rows]
    notes = "\n".join(_bullets(_notes(network, typical)))
    return "\n\n".join(filter(None, [_title(network), *tables, notes]))


def describe_data(network: ReactionNetwork, typical: Typical) -> dict[str, Any]:
    names = network.species
    return {
        "name": network.name,
        "system_size": network.system_size,
        "species": list(names),
        "initial": dict(zip(names, network.initial.tolist(), strict=True)),
        "reactions": [
            dict(zip(("id", "equation", "propensity"), row, strict=True))
            for row in _reactions(network)
        ],
        "parameters": dict(network.parameters),
        "definitions": {name: to_text(e) for name, e in network.definitions.items()},
        "inputs": [{"id": name, "effect": text} for name, text in _inputs(network)],
        "conservation_laws": [
            {
                "weights": {names[i]: weight for i, weight in sorted(law.weights.items())},
                "total": law.total(network.initial),
            }
            for law in conservation_laws(network.stoichiometry, network.initial)
        ],
        "typical_counts": {name: list(ends) for name, ends in typical.counts.items()},
        "suggested_system_size": typical.suggested_size,
        "notes": list(_notes(network, typical)),
    }


def _title(network: ReactionNetwork) -> str:
    def counted(number: int, noun: str) -> str:
        return f"{number} {noun}{'s' * (number != 1)}"

    return (
        f"Network {show(network.name)}: {len(network.species)} species, "
        f"{counted(len(network.reactions), 'reaction')}, "
        f"{counted(len(network.parameters), 'parameter')}"
    )


def _notes(network: ReactionNetwork, typical: Typical) -> tuple[str, ...]:
    return (*network.notes, typical.remark) if typical.remark else network.notes


def _bullets(notes: tuple[str, ...]) -> list[str]:
    return [f"- {show(note)}" for note in notes]


def _tables(
    network: ReactionNetwork, typical: Typical
) -> list[tuple[tuple[str, ...], list[tuple[Any, ...]]]]:
    species = [
        (name, count, _span(typical.counts.get(name)))
        for name, count in zip(network.species, network.initial.tolist(), strict=True)
    ]
    defined = {name: to_text(e) for name, e in network.definitions.items()}
    width = 3 if defined else 2
    parameters = [(k, value, defined.get(k, ""))[:width] for k, value in network.parameters.items()]
    return [
        (_REACTIONS, _reactions(network)),
        (_SPECIES, species),
        (_INPUTS, _inputs(network)),
        (_PARAMETERS[:width], parameters),
    ]


def _inputs(network: ReactionNetwork) -> list[tuple[Any, ...]]:
    """The rate rules and the events, in counts."""
    inputs = network.inputs
    rows = [(name, f"changes at the rate {timed_text(e)}") for name, e in inputs.rates.items()]
    for event in inputs.events:
        delay = f"{timed_text(event.delay)} after " if event.delay else ""
        sets = ", ".join(f"{name} = {timed_text(e)}" for name, e in event.assignments)
        rows.append((event.id, f"at {delay}{timed_text(event.trigger)}: {sets}"))
    return rows


def _span(ends: tuple[float, float] | None) -> str:
    return " to ".join(dict.fromkeys(f"{end:.4g}" for end in ends)) if ends else "-"


def _reactions(network: ReactionNetwork) -> list[tuple[Any, ...]]:
    def side(counts: np.ndarray) -> str:
        present = [(counts[i], network.species[i]) for i in np.flatnonzero(counts)]
        return " + ".join(name if n == 1 else f"{n} {name}" for n, name in present)

    columns = network.reactions, network.reactants, network.stoichiometry, network.laws
    return [
        (name, f"{side(takes)} => {side(takes + change)}".strip(), timed_text(law))
        for name, takes, change, law in zip(*columns, strict=True)
    ]
