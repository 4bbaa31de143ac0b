"""A diagram or a map as JSON."""

from dataclasses import asdict
from typing import Any

from kermack.analysis.results.bifurcation import BifurcationDiagram, RegimeMap


def diagram_json(diagram: BifurcationDiagram) -> dict[str, Any]:
    points = ("kind", "value", "direction", "period", "level", "state", "branch")
    branches = ("kind", "turns", "values", "stable", "low", "high", "period", "multiplier", "strobed", "state")
    orbits = ("values", "cycles", "strobed", "turns", "lyapunov")
    return {
        "model": diagram.model.name,
        "parameter": diagram.parameter,
        "range": [diagram.low, diagram.high],
        "shown": diagram.shown,
        "period": diagram.period,
        "points": [_fields(point, points) for point in diagram.points],
        "thresholds": list(map(asdict, diagram.thresholds)),
        "peaks": list(map(asdict, diagram.peaks)),
        "branches": [_fields(branch, branches) for branch in diagram.branches],
        "orbits": diagram.orbits and _fields(diagram.orbits, orbits) | {"chaotic": diagram.orbits.is_chaotic},
        "notes": diagram.notes,
    }


def map_json(regimes: RegimeMap) -> dict[str, Any]:
    return {
        "model": regimes.model.name,
        "parameters": regimes.parameters,
        "ranges": regimes.ranges,
        "exact": regimes.is_exact,
        "regimes": regimes.regimes,
        "rows": list(map(asdict, regimes.rows)),
        "notes": regimes.notes,
    }


def _fields(result: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}
