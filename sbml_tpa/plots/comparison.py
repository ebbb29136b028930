"""The ODE's steady states and their linear noise, drawn over a distribution."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sbml_tpa.arrays import Floats
from sbml_tpa.plots import style


class Rest(NamedTuple):
    """A steady state (species,), with the covariance of the noise there if it is stable."""

    place: Floats
    covariance: Floats | None

    @property
    def name(self) -> str:
        return "ODE, unstable" if self.covariance is None else "ODE"


def over_one(ax: Any, equation: str, states: Sequence[Rest], width: float) -> Any:
    """Over the histogram drawn last, in which one count is so wide.

    Linear noise gives no weights to several stable states, so they share the probability evenly.
    """
    histogram, lines = ax.lines[-1], {}
    low, high = ax.get_xlim()
    stable = sum(state.covariance is not None for state in states)
    for state in states:
        (mean,), dashes = state.place, ":" if state.covariance is None else "-"
        if state.covariance is not None and (variance := state.covariance.item()) > 0:
            x = np.linspace(
                max(mean - 4 * variance**0.5, -width / 2), mean + 4 * variance**0.5, 201
            )
            y = width * np.exp(-((x - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
            name = "linear noise" if stable == 1 else "linear noise, even weights"
            (lines[name],) = ax.plot(x, y / stable, "--", color=style.RED, linewidth=1.5)
        if state.covariance is not None or low <= mean <= high:
            lines[state.name] = ax.axvline(mean, color="black", linestyle=dashes, linewidth=1.2)
    lines = {equation: histogram, **lines}
    style.add_legend(ax, list(lines.values()), list(lines))
    return ax


def over_two(ax: Any, states: Sequence[Rest]) -> None:
    """A dot for each state, and an ellipse at two standard deviations."""
    lines, angles = {}, np.linspace(0, 2 * np.pi, 181)
    for state in states:
        fill = "white" if state.covariance is None else "black"
        (lines[state.name],) = ax.plot(*state.place, "o", color="black", mfc=fill, ms=5)
        if state.covariance is not None:
            variances, directions = np.linalg.eigh(state.covariance)
            ring = directions * np.sqrt(variances.clip(0)) @ [np.cos(angles), np.sin(angles)]
            (lines["linear noise, 2 σ"],) = ax.plot(
                *(state.place[:, None] + 2 * ring), "--", color=style.RED
            )
    if lines:
        ax.legend(lines.values(), lines, fontsize="small")
