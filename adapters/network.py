"""The network as users hold it, which also shows itself and converts to and from JSON."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from sbml_tpa.adapters.description import describe_html, summarise
from sbml_tpa.network.network import ReactionNetwork
from sbml_tpa.network.serial import network_from_json, network_to_json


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
        return summarise(self)

    def _repr_html_(self) -> str:
        from sbml_tpa.dynamics.typical import typical_counts

        return describe_html(self, typical_counts(self))


def as_network(network: ReactionNetwork) -> Network:
    return network if isinstance(network, Network) else Network(*network._arguments())
