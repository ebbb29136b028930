"""Sliders for a solution's parameters, over the marginal of each species."""

import math
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from sbml_tpa.axes.ranges import Range, Values
from sbml_tpa.display import show
from sbml_tpa.errors import TpaError
from sbml_tpa.plots.live import Histogram, LivePanel, picture
from sbml_tpa.results.box import Box
from sbml_tpa.results.distribution import Distribution
from sbml_tpa.results.distribution_views import visible_marginal

# Of more species than this, the user picks which to see.
MOST_PANELS = 6
# The places of a slider, and the cells of a histogram: about one for each pixel.
STEPS, CELLS = 200, 250


def explore(
    at: Callable[[Mapping[str, float]], Distribution], box: Box, species: Sequence[str], start: Any
) -> Any:
    """An `ipywidgets.VBox`. The marginals of single species never take a solve."""
    widgets, point = _widgets(), box.typical(start)
    titles = dict(zip(box.names, box.aliases.titles(box.names), strict=True))
    sliders = {n: _slider(titles[n], span, point[n]) for n, span in box.ranges.items()}
    chooser = widgets.SelectMultiple(
        options=species, value=species[:MOST_PANELS], description="species"
    )
    first, image = at(point), widgets.Image(format="svg+xml", layout={"align_self": "flex-start"})
    panels: dict[str, LivePanel] = {}

    def redraw(_: Any = None) -> None:
        spans = box.ranges.items()
        here = at({n: np.clip(sliders[n].value, span.low, span.high) for n, span in spans})
        for name in (name for name in chooser.value if name not in panels):
            panels[name] = LivePanel(_histogram(first, name))
        image.value = picture([panels[s].draw(_histogram(here, s)) for s in chooser.value]).encode()

    redraw()
    controls = [*sliders.values(), *([chooser] if len(species) > MOST_PANELS else [])]
    for control in controls:
        control.observe(redraw, "value")
    caveat = [widgets.HTML(escape(f"This solution {first.caveat}."))] if first.caveat else []
    return widgets.VBox([*controls, *caveat, image])


def _histogram(distribution: Distribution, name: str) -> Histogram:
    (cells,), table = visible_marginal(*distribution.part([name]), CELLS)
    return Histogram(cells, table, f"{distribution.mean(name):.4g} ± {distribution.std(name):.3g}")


def _slider(title: str, span: Range, value: float) -> Any:
    widgets = _widgets()
    look = {
        "description": show(title),
        "style": {"description_width": "8em"},
        "layout": {"width": "40em"},
    }
    if isinstance(span, Values):
        options = [(f"{each:.10g}", each) for each in span]
        return widgets.SelectionSlider(options=options, value=value, **look)
    kind = widgets.FloatLogSlider if span.log else widgets.FloatSlider
    low, high = map(math.log10, span) if span.log else span
    return kind(
        value=value, min=low, max=high, step=(high - low) / STEPS, readout_format=".4g", **look
    )


def _widgets() -> Any:
    try:
        import ipywidgets
    except ImportError:
        raise TpaError(
            'explore needs ipywidgets: pip install "sbml-tpa[notebook]", and restart the notebook.'
        ) from None
    return ipywidgets
