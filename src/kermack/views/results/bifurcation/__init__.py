"""Bifurcation diagrams and maps of regimes: in words, as JSON and as figures."""

from typing import Any

from kermack.analysis.results.bifurcation import BifurcationDiagram, RegimeMap
from kermack.views.render.blocks import Paragraph, Picture, Section
from kermack.views.render.output import attributes
from kermack.views.results.bifurcation.figures import diagram_figure, map_figure
from kermack.views.results.bifurcation.words import diagram_blocks, map_blocks, sentences
from kermack.views.view import View

_DIAGRAM, _MAP = "Bifurcation diagram", "Map of regimes"


def diagram_json(diagram: BifurcationDiagram) -> dict[str, Any]:
    points = ("kind", "value", "direction", "period", "level", "state", "branch")
    branches = ("kind", "turns", "values", "stable", "low", "high", "period", "multiplier", "strobed", "state")
    orbits = ("values", "cycles", "strobed", "turns", "lyapunov")
    return {
        "model": diagram.model.name,
        "parameter": diagram.parameter,
        "range": [diagram.low, diagram.high],
        **attributes(diagram, "shown", "period"),
        "points": [attributes(point, *points) for point in diagram.points],
        **attributes(diagram, "thresholds", "peaks"),
        "branches": [attributes(branch, *branches) for branch in diagram.branches],
        "orbits": diagram.orbits and attributes(diagram.orbits, *orbits) | {"chaotic": diagram.orbits.is_chaotic},
        "notes": diagram.notes,
    }


def map_json(regimes: RegimeMap) -> dict[str, Any]:
    return {
        "model": regimes.model.name,
        **attributes(regimes, "parameters", "ranges"),
        "exact": regimes.is_exact,
        **attributes(regimes, "regimes", "rows", "notes"),
    }


def _diagram_section(diagram: BifurcationDiagram) -> Section:
    return Section(_DIAGRAM, [Paragraph(" ".join(sentences(diagram))), Picture(diagram_figure(diagram), "")])


def _map_section(regimes: RegimeMap) -> Section:
    return Section(_MAP, [Picture(map_figure(regimes), "")])


DIAGRAM = View(_DIAGRAM, diagram_json, diagram_blocks, diagram_figure, report=_diagram_section)
REGIME_MAP = View(_MAP, map_json, map_blocks, map_figure, report=_map_section)
