"""The view of a sweep."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.errors import InputError, argument, suggest
from kermack.model import Model
from kermack.simulation import Sweep
from kermack.simulation.results import reported
from kermack.views import roles
from kermack.views.render.blocks import BLANK, Paragraph, Picture, Section, TerminalBlock, TextTable
from kermack.views.render.colours import colours
from kermack.views.render.output import readable
from kermack.views.render.style import amount_label, evenly_spaced
from kermack.views.render.terminal_chart import curves_chart, heat_map
from kermack.views.render.words import listed, plural, title_of
from kermack.views.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 11
_MOST_WITH_R0 = 20_000


@dataclass(frozen=True)
class Measure:
    """One number for each run. `name` is a compartment or a named flow, where the `kind` needs one."""

    kind: str
    name: str

    def label(self) -> str:
        labels = {
            "peak": "peak of {}",
            "peak_time": "time of the peak of {}",
            "final": "{} at the end",
            "total": "{} in all",
        }
        return {**labels, "infections": "new infections", "r0": "R0"}[self.kind].format(self.name)

    def with_unit(self, model: Model) -> str:
        label = self.label() if self.kind in ("final", "total") else self.label()[0].upper() + self.label()[1:]
        if self.kind == "peak_time":
            return f"{label} ({plural(model.time_unit)})" if model.time_unit else label
        return label if self.kind == "r0" else amount_label(model, label)

    def of(self, many: Sweep) -> Any:
        if self.kind == "r0":
            return _every_r0(many)
        if self.kind in ("peak", "peak_time"):
            return getattr(many.peak[self.name], "value" if self.kind == "peak" else "time")
        return many.infections if self.kind == "infections" else getattr(many, self.kind)[self.name]


def measure_of(model: Model, text: str) -> Measure:
    """From `peak(I)`, as the policy commands spell it; by default the peak of the compartment that people ask about."""
    text, levels, lead = text.replace(" ", ""), reported(model), roles.lead(model)
    if text in model.flow_names or not text:
        return Measure("total", text) if text else Measure("peak", lead)
    if text.lower() in ("infections", "r0"):
        if not model.new_infections:
            raise InputError(f"{model.name} has no new infections, and so no `{text}`")
        return Measure(text.lower(), lead)
    known = {"peak": levels, "peak_time": levels, "final": levels, "total": model.flow_names}
    kind, _, name = text.removesuffix(")").partition("(")
    if kind not in known or not text.endswith(")"):
        cure = f"Take peak({lead}), peak_time({lead}), final({lead}), a named flow, infections or R0."
        raise InputError(f"a sweep has no outcome `{text[:80]}`", cure=cure)
    if name not in known[kind]:
        raise InputError(f"a sweep cannot take `{kind}` of `{name[:80]}`", cure=suggest(name, known[kind]))
    return Measure(kind, name)


def r0_at(model: Model, varied: Mapping[str, Any]) -> Any:
    from kermack.analysis.r0.reproduction_number import r0_number, r0_values

    if not (model.hidden and model.build_parameters & varied.keys()):
        return r0_values(model, varied)
    rows = (dict(zip(varied, row, strict=True)) for row in zip(*varied.values(), strict=True))
    return np.array([r0_number(model.set(row)).value for row in rows], float)


def _r0_of(many: Sweep, runs: Any) -> Any:
    values, sound = np.full(len(runs), np.nan), ~many.failed[runs]
    if sound.any():
        values[sound] = r0_at(many.model, {name: column[runs][sound] for name, column in many.varied.items()})
    return values


@lru_cache(maxsize=1)
def _every_r0(many: Sweep) -> Any:
    if len(many) > _MOST_WITH_R0:
        raise InputError(
            f"R0 is worked out for at most {_MOST_WITH_R0:,} runs, not {len(many):,}", cure="Take fewer values."
        )
    return _r0_of(many, np.arange(len(many)))


def sweep_json(many: Sweep, outcome: str = "") -> dict[str, Any]:
    """The sweep as JSON. Every list has an entry for each run; in a grid the last thing varied changes fastest."""
    model, measure, courses = many.model, measure_of(many.model, outcome), {}
    if many.has_courses:
        courses = {"time": many.time, "compartments": {name: many[name] for name in reported(model)}}
        courses["flows"] = {name: many[name] for name in model.flow_names}
    return {
        "model": model.name,
        "runs": len(many),
        "axes": many.axes,
        "varied": many.varied,
        "failed": many.failed,
        "peak": {name: {"time": peak.time, "value": peak.value} for name, peak in many.peak.items()},
        "final": many.final,
        "total": many.total,
        "infections": many.infections if model.new_infections else None,
        **({"r0": measure.of(many)} if measure.kind == "r0" else {}),
        **courses,
        "warnings": many.warnings,
    }


def is_geometric(values: Any) -> bool:
    """Whether the values rise by equal ratios, and so belong on a logarithmic axis."""
    ordered = np.sort(values)
    return bool(len(values) > 2 and 0 < 5 * ordered[0] < ordered[-1] and np.ptp(np.diff(np.log(ordered))) < 1e-6)


def as_grid(many: Sweep, values: Any) -> tuple[list[Any], Any]:
    """The axes, each rising and without repeats, and `values` along them."""
    axes = list((many.axes or {}).values())
    rising, firsts = zip(*(np.unique(axis, return_index=True) for axis in axes), strict=True)
    return list(rising), np.reshape(values, [len(axis) for axis in axes])[np.ix_(*firsts)]


def sweep_blocks(many: Sweep, outcome: str = "") -> list[TerminalBlock]:
    """The range of the outcome in words, a chart of it, and a table of some runs. The sweep must be a grid."""
    model, measure = many.model, measure_of(many.model, outcome)
    values, names, label = measure.of(many), list(many.varied), measure.with_unit(model)
    spans = [f"{name} from {readable(x.min())} to {readable(x.max())}" for name, x in (many.axes or {}).items()]
    blocks: list[TerminalBlock] = [Paragraph(title_of(model), style="bold")]
    blocks.append(Paragraph(f"{len(many):,} {'runs' if len(many) > 1 else 'run'}, with {listed(spans)}."))
    if np.isfinite(values).any():
        ends = [f"{readable(values[i])} ({_setting(many, i)})" for i in (np.nanargmin(values), np.nanargmax(values))]
        blocks.append(Paragraph(f"{label}: from {ends[0]} to {ends[1]}."))
        axes, grid = as_grid(many, values)
        if len(names) == 2 and min(map(len, axes)) > 1:
            blocks += heat_map(axes[0], axes[1], grid, names[0], names[1], label)
        elif len(names) == 1 and len(axes[0]) > 1:
            x, x_label = (np.log10(axes[0]), f"log10({names[0]})") if is_geometric(axes[0]) else (axes[0], names[0])
            blocks.append(curves_chart(x, {"": grid}, {"": colours(model)[measure.name]}, x_label, label))
    if measure.kind.startswith("peak") and (rising := int((many.peak[measure.name].time >= many.time[-1]).sum())):
        words = f"In {rising:,} of the runs {measure.name} is highest at the very end. Its peak may lie beyond --until."
        blocks.append(Paragraph(words))
    if len(names) == 1 or len(many) <= 2 * _MOST_ROWS:
        blocks += [BLANK, _runs_table(many, measure)]
    if len(many) > 2 * _MOST_ROWS:
        blocks.append(Paragraph("--out runs.csv --summary saves a row for every run.", style="dim"))
    return blocks


def _setting(many: Sweep, run: Any) -> str:
    return ", ".join(f"{name} = {readable(column[run])}" for name, column in many.varied.items())


def _runs_table(many: Sweep, measure: Measure) -> TextTable:
    model, name = many.model, roles.lead(many.model) if measure.kind == "total" else measure.name
    runs = evenly_spaced(len(many), len(many) if len(many) <= 2 * _MOST_ROWS else _MOST_ROWS)
    columns = {key: column[runs] for key, column in many.varied.items()}
    found = {"R0": _r0_of(many, runs), "new infections": many.infections[runs]} if model.new_infections else {}
    found |= {f"peak of {name}": many.peak[name].value[runs], model.time_unit or "at": many.peak[name].time[runs]}
    found |= {measure.label(): measure.of(many)[runs]} if measure.kind in ("final", "total") else {}
    rows = [[readable(column[i]) for column in columns.values()] for i in range(len(runs))]
    for i, run in enumerate(runs):
        rows[i] += ["failed" if many.failed[run] else "" if np.isnan(x[i]) else readable(x[i]) for x in found.values()]
    return TextTable([*columns, *found], rows, left=0)


def require_drawable(varied: int) -> None:
    """Refuse a figure of a sweep over more than two things."""
    if varied > 2:
        cure = argument("Read the runs with `to_pandas()`.", "Save the runs with --out.")
        raise InputError(f"a figure shows one or two things varied, not {varied}", cure=cure)


def _figure(many: Sweep, *, outcome: str = "") -> "Figure":
    from kermack.views.results.sweep_figure import sweep_figure

    require_drawable(len(many.varied))
    if not many.axes:
        raise InputError("a figure of two things varied needs every combination", cure="Sweep with `grid=True`.")
    return sweep_figure(many, measure_of(many.model, str(outcome or "")))


def _section(many: Sweep, outcome: str = "") -> Section:
    is_drawable = len(many.axes or ()) in (1, 2)
    return Section(
        "The sweep", [Picture(_figure(many, outcome=outcome), f"{len(many):,} runs.")] if is_drawable else []
    )


VIEW = View(
    title="The sweep",
    summarise=lambda many: replace(many, axes=many.varied) if len(many.varied) == 1 else many,  # a grid of one axis
    json=sweep_json,
    blocks=sweep_blocks,
    figure=_figure,
    report=_section,
)
