"""The live page: its static files, and the JSON that it is sent."""

import math
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from typing import Any

from kermack.analysis.results.equilibria import Equilibrium
from kermack.analysis.results.r0 import R0
from kermack.errors import KermackError
from kermack.formats.data.series import Data
from kermack.model import Model, is_indexed, roles
from kermack.simulation.trajectory import Trajectory
from kermack.views import labelling
from kermack.views.render.colours import colours, dashes
from kermack.views.render.output import attributes, readable
from kermack.views.render.style import amount_label, time_label
from kermack.views.render.symbols import pretty
from kermack.views.render.words import listed
from kermack.views.results.trajectory import trajectory_sentences

MOST_SLIDERS, MOST_CURVES = 100, 24
_KINDS = {"html": "text/html", "css": "text/css", "js": "text/javascript"}


def static_file(address: str) -> tuple[bytes, str] | None:
    """The content and type of one of the page's own files."""
    own = {f"/{file.name}": file for file in files(__name__).iterdir() if file.name.rpartition(".")[2] in _KINDS}
    file = own.get("/index.html" if address == "/" else address)
    return None if file is None else (file.read_bytes(), f"{_KINDS[file.name.rpartition('.')[2]]}; charset=utf-8")


def problem(error: KermackError) -> dict[str, Any]:
    """An error as JSON, with its line if it lies in the model's text."""
    in_text = error.place is not None and error.place.file.endswith(".epi")
    return {"error": str(error), "line": error.place.line if error.place and in_text else 0}


def controls(model: Model, presets: Mapping[str, str]) -> dict[str, Any]:
    """The page's sliders, curves and labels, which do not change as sliders move."""
    names, palette, styles, lead = _drawn(model), colours(model), dashes(model), roles.whole(model, roles.lead(model))
    adjustable, own = _adjustable(model), set(model.first_host.compartments)
    sources = [roles.whole(model, model.flows[i].source or lead) for i in model.counted_infections]
    apart = [name for name in names if own.isdisjoint(model.parts(name))] if roles.has_other_carriers(model) else []
    across = next((name for name in (*sources, *names) if name != lead and name in names), lead)
    return {
        "name": model.name,
        "title": model.title or model.name,
        "presets": list(presets),
        "until": model.until,
        "time_label": time_label(model),
        "amount_label": amount_label(model),
        "curves": [
            {"name": name, "label": labelling.described(model, name), "colour": palette[name], "dash": styles[name]}
            for name in names
        ],
        "apart": apart,
        "flows": [{"name": name, "colour": palette[name]} for name in labelling.counted(model)],
        "plane": [across, lead if lead in names else names[0]],
        "sliders": [_slider(model, name) for name in adjustable[:MOST_SLIDERS]],
        "more": max(0, len(adjustable) - MOST_SLIDERS),
    }


def course(path: Trajectory) -> dict[str, Any]:
    """A run as JSON, with the values that the sliders should show."""
    model = path.model
    return {
        "time": path.time,
        "curves": {name: path[name] for name in _drawn(model)},
        "values": {name: model.values[name] for name in _adjustable(model)[:MOST_SLIDERS]},
        "words": " ".join(trajectory_sentences(path)),
        "warnings": [*model.warnings, *path.warnings],
    }


def answers(
    model: Model, r0: R0, equilibria: Sequence[Equilibrium], is_steady: bool, is_closed: bool
) -> dict[str, Any]:
    """R0, the verdict and the equilibria as JSON."""

    def described(point: Equilibrium) -> dict[str, Any]:
        state = model.gathered(point.state)
        verdict = {True: "stable", False: "unstable", None: "undetermined"}[point.stable]
        stability = f"{verdict} {point.shape}" if point.shape and verdict not in point.shape else point.shape or verdict
        return {
            "kind": point.kind + (", one of a line" if point.dimension else ""),
            "stable": point.stable,
            "stability": stability,
            "reason": point.reason,
            "state": {name: state[name] for name in _drawn(model)},
        }

    return {
        "r0": "none" if r0.value is None else readable(r0.value),
        "verdict": " ".join(_verdict(model, r0, equilibria, is_steady, is_closed)),
        "equilibria": [described(point) for point in equilibria],
    }


def points(name: str, data: Data) -> dict[str, Any]:
    """One series of data as JSON, to be laid over the curve `name`."""
    (series,) = data.series
    return {
        "name": name,
        "column": series.name,
        **attributes(series, "counted", "begin", "end", "values"),
        "words": " ".join([data.summary(), *data.warnings]),
    }


def _verdict(
    model: Model, r0: R0, equilibria: Sequence[Equilibrium], is_steady: bool, is_closed: bool
) -> Iterator[str]:
    """Sentences on R0 and the long run. They rest on local stability, so say where a run can settle, not must."""
    if r0.value is None:
        yield f"R0 has no value, because {r0.reason}."
    elif r0.contradiction:
        yield f"R0 is {readable(r0.value)}. {r0.contradiction}"
    elif abs(r0.value - 1) < 1e-9:
        yield "Each case causes exactly one more: this is the threshold."
    else:
        yield f"Each case causes {readable(r0.value)} more: {'it spreads' if r0.value > 1 else 'a few cases die out'}."
    yield from r0.warnings
    if not is_steady:
        yield "R0 is taken over the cycle." if r0.period else "That is for the rates at the start, without events."
        return
    endemic, lead = [point for point in equilibria if point.kind == "endemic"], roles.lead(model)
    levels = [readable(model.gathered(point.state)[lead]) for point in endemic if point.stable]
    if levels:
        is_bistable = any(point.stable and point.kind != "endemic" for point in equilibria)
        opening = "Yet a large outbreak" if is_bistable else "The disease"
        yield f"{opening} can stay, and settle at {lead} = {listed(levels, 'or')}."
    elif endemic and all(point.stable is False for point in endemic):
        yield "No endemic state is stable."
    elif not endemic and (r0.value or 0) > 1:
        yield "Nobody becomes susceptible again, so it burns out." if is_closed else "No endemic state was found."


def _drawn(model: Model) -> tuple[str, ...]:
    return model.overview[:MOST_CURVES]


def _adjustable(model: Model) -> list[str]:
    """The parameters, those of single groups last, and the starts that are plain numbers other than 0."""
    starts = [
        name
        for name, start in model.constants.items()
        if name not in model.parameters and not start.value.names and model.values[name] and not model.hidden
    ]
    return sorted([*model.parameters, *starts], key=is_indexed)


def _slider(model: Model, name: str) -> dict[str, Any]:
    """A slider between the value's bounds; where one is missing, from zero to about three times the value."""
    constant, value = model.constants[name], model.values[name]
    reach = float(f"{3 * abs(value):.1g}") or 1.0
    low = constant.low if math.isfinite(constant.low) else -reach if value < 0 else 0.0
    high = constant.high if math.isfinite(constant.high) else 0.0 if value < 0 else reach
    whole = name in model.build_parameters
    return {
        "name": name,
        "label": pretty(name),
        "description": constant.description,
        "value": value,
        "low": max(low, 1) if whole else low,
        "high": high,
        "whole": whole,
    }
