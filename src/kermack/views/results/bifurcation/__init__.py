"""Bifurcation diagrams and maps of regimes: in words, as JSON and as figures."""

from kermack.analysis.results.bifurcation import BifurcationDiagram, RegimeMap
from kermack.views.render.blocks import Paragraph, Picture, Section
from kermack.views.results.bifurcation.data import diagram_json, map_json
from kermack.views.results.bifurcation.figures import diagram_figure, map_figure
from kermack.views.results.bifurcation.words import diagram_blocks, map_blocks, sentences
from kermack.views.view import View

_DIAGRAM, _MAP = "Bifurcation diagram", "Map of regimes"


def _diagram_section(diagram: BifurcationDiagram) -> Section:
    return Section(_DIAGRAM, [Paragraph(" ".join(sentences(diagram))), Picture(diagram_figure(diagram), "")])


def _map_section(regimes: RegimeMap) -> Section:
    return Section(_MAP, [Picture(map_figure(regimes), "")])


DIAGRAM = View(_DIAGRAM, diagram_json, diagram_blocks, diagram_figure, report=_diagram_section)
REGIME_MAP = View(_MAP, map_json, map_blocks, map_figure, report=_map_section)
