"""The view of an ensemble of stochastic runs."""

from collections.abc import Iterator, Sequence
from typing import Any

from kermack.analysis.epidemic.ensemble_summary import SHARES, EnsembleSummary, RunStatistics, summarise_ensemble
from kermack.analysis.epidemic.outbreak_probability import Outbreak
from kermack.model import roles
from kermack.simulation.results import reported
from kermack.simulation.settings import positive
from kermack.simulation.stochastic.ensembles import Ensemble
from kermack.views import labelling
from kermack.views.render.blocks import Block, Paragraph, Picture, Section, Table, TerminalBlock, table_of
from kermack.views.render.colours import GREY, colours
from kermack.views.render.output import attributes, percent, readable
from kermack.views.render.style import amount_label, time_label
from kermack.views.render.terminal_chart import curves_chart
from kermack.views.render.words import listed, on_or_at, title_of, when
from kermack.views.results.ensemble_figure import ensemble_figure
from kermack.views.results.outbreak import major_outbreak, outbreak_json, outbreak_sentence
from kermack.views.view import View

_REFERENCES = (
    "Gillespie (1977). Exact stochastic simulation of coupled chemical reactions. J. Phys. Chem. 81, 2340.",
    "Whittle (1955). The outcome of a stochastic epidemic: a note on Bailey's paper. Biometrika 42, 116.",
)


def _statistics_json(statistics: RunStatistics | None) -> dict[str, Any] | None:
    if statistics is None:
        return None
    return {
        "runs": statistics.count,
        "mean": statistics.mean,
        "sd": statistics.sd,
        "quantiles": dict(zip(map(str, SHARES), statistics.quantiles, strict=True)),
        "histogram": {"edges": statistics.edges, "counts": statistics.counts},
    }


def ensemble_json(found: EnsembleSummary, show: Sequence[str] = ()) -> dict[str, Any]:
    """The ensemble as JSON. The keys of a deterministic run hold means. `show` may name definitions."""
    many, model, names = found.ensemble, found.ensemble.model, reported(found.ensemble.model)
    others = {name: many[name].mean(axis=0) for name in show if name not in many.mean}
    graph, peaks = many.network, many.peak
    return {
        "model": model.name,
        "time_unit": model.time_unit or None,
        "runs": len(many),
        **attributes(many, "seed", "method", "time"),
        "compartments": {name: many.mean[name] for name in names},
        "flows": {name: many.mean[name] for name in model.flow_names},
        **({"shown": others} if others else {}),
        "sd": many.sd,
        "quantiles": {name: dict(zip(map(str, SHARES), band, strict=True)) for name, band in found.bands.items()},
        "peak": {name: {"time": peaks[name].time.mean(), "value": peaks[name].value.mean()} for name in names},
        "final": {name: many.mean[name][-1] for name in names},
        "total": {name: many.mean[name].sum() for name in model.flow_names},
        "infections": found.every["final_size"].mean if found.outbreak else None,
        "distributions": {
            name: _statistics_json(found.every.get(name)) for name in ("final_size", "peak", "peak_time", "extinction")
        },
        "outbreak": found.outbreak
        and {
            **outbreak_json(found.outbreak),
            "distributions": {name: _statistics_json(statistics) for name, statistics in found.major.items()},
        },
        "network": graph
        and {
            "nodes": len(graph),
            **attributes(graph, "edges", "directed", "weighted", "mean_degree"),
            "edge_factor": many.edge_factor,
        },
        "warnings": many.warnings,
    }


def _who(many: Ensemble) -> str:
    return "the infected" if many.model.infected else "the population"


def _method_sentences(many: Ensemble) -> Iterator[str]:
    """Sentences on how the runs were made: their number, method, seed and network."""
    runs = "run" if len(many) == 1 else "runs"
    how = {"exact": f"exact {runs}", "leap": f"{runs} in leaps"}.get(many.method, runs)
    yield f"{len(many):,} {how} with whole people, from seed {many.seed}."
    if graph := many.network:
        kind = ("directed " if graph.directed else "") + ("weighted " if graph.weighted else "")
        yield f"They are the {len(graph):,} nodes of {graph.name or 'a network'}, with {graph.edges:,} {kind}edges."
        unit = "an edge of weight 1" if graph.weighted else "each edge"
        share = "k" if many.edge_factor == 1 else f"{readable(many.edge_factor or 0)} k"
        yield f"A contact at the rate k*S*I acts along {unit} at the rate {share}."


def _outbreak_sentences(many: Ensemble, outbreak: Outbreak) -> Iterator[str]:
    """Sentences on the share of major outbreaks, and on its value from the branching process."""
    what = major_outbreak(outbreak)
    if len(many) > 1:
        yield outbreak_sentence(outbreak)
        if outbreak.undecided:
            yield f"Another {outbreak.undecided:,} were short of that at the end, but not over. Try a later `until`."
    if outbreak.branching is not None:
        chance = percent(min(outbreak.branching, 1 - 1e-9 * (max(outbreak.by_compartment.values()) < 1)))
        yield f"The branching process gives {chance}{f' for {what}' if len(many) == 1 else ''}."
    elif not many.network:
        yield f"There is no branching-process value, because {outbreak.reason}."
    yield from outbreak.notes if len(many) > 1 else ()


def ensemble_sentences(found: EnsembleSummary) -> list[str]:
    """Paragraphs on the chance of a major outbreak, on the median run, and on how the runs were made."""
    many, model = found.ensemble, found.ensemble.model
    opening = [" ".join(_outbreak_sentences(many, found.outbreak))] if found.outbreak else []
    typical = found.major if found.major and len(many) > 1 else found.every
    subject = "This run" if len(many) == 1 else f"The median {'major outbreak' if found.major else 'run'}"
    among, everywhere = roles.among(model), " of every host" if len(model.hosts) > 1 else ""
    size = f"has {readable(typical['final_size'].median)} new infections{among}, and " if found.outbreak else "has "
    at = f"{on_or_at(model)} {when(model, typical['peak_time'].median)}"
    peak = f"a peak of {readable(typical['peak'].median)}{' infected' if model.infected else ''} {at}"
    over, end = found.every.get("extinction"), when(model, many.time[-1])
    if len(many) == 1:
        ending = (
            f"The last of {_who(many)}{everywhere} is gone by {when(model, over.mean)}."
            if over
            else f"It goes on at {end}."
        )
    else:
        share = "none" if not over else "all" if over.count == len(many) else percent(over.count / len(many))
        ending = (
            f"By {end} {_who(many)}{everywhere} {'have' if model.infected else 'has'} died out in {share} of the runs."
        )
    return [*filter(None, opening), f"{subject} {size}{peak}. {ending}", " ".join(_method_sentences(many))]


def ensemble_tables(found: EnsembleSummary) -> list[Table]:
    """Tables of the outcomes over all runs and over the major outbreaks, and of the final state."""
    many, model = found.ensemble, found.ensemble.model
    names = labelling.tabulated(model)
    at_end = f"At {when(model, many.time[-1])}"
    if len(many) == 1:
        rows = [[name, many[name][0, 0], many.peak[name].value[0], many[name][0, -1]] for name in names]
        return [table_of(["", "start", "peak", "end"], rows)]
    labels = {"final_size": "new infections", "peak": f"peak of {_who(many)}", "peak_time": "time of the peak"}
    labels["extinction"] = "time to extinction"

    def table(outcomes: dict[str, RunStatistics], caption: str, runs: int) -> Table:
        counts = {name: f" ({one.count:,} runs)" if one.count < runs else "" for name, one in outcomes.items()}
        rows = [[labels[name] + counts[name], one.mean, one.sd, *one.quantiles[::2]] for name, one in outcomes.items()]
        return table_of(header, rows, caption)

    header = ["", "mean", "sd", "2.5%", "median", "97.5%"]
    tables = [table(found.every, "All runs", len(many))]
    if found.major and (count := found.major["peak"].count) < len(many):
        tables.append(table(found.major, "Major outbreaks", count))
    ends = [[name, many.mean[name][-1], many.sd[name][-1], *found.bands[name][::2, -1]] for name in names]
    return [*tables, table_of(header, ends, at_end)]


def ensemble_blocks(found: EnsembleSummary, show: Sequence[str] = (), log: bool = False) -> list[TerminalBlock]:
    """The findings in words, a chart of the mean with its 95% band, and the tables."""
    many, model = found.ensemble, found.ensemble.model
    blocks: list[TerminalBlock] = [Paragraph(title_of(model), style="bold"), *map(Paragraph, ensemble_sentences(found))]
    names, palette = list(show) or [roles.lead(model)], colours(model)
    if len(many.time) > 2:
        curves = {name: many.mean[name] if name in many.mean else many[name].mean(axis=0) for name in names}
        what = listed(names) if len(many) == 1 else f"Mean of {listed(names)}"
        if len(many) > 1 and len(names) == 1 and names[0] in found.bands:
            curves = {"97.5%": found.bands[names[0]][-1], "2.5%": found.bands[names[0]][0], **curves}
            palette |= {"97.5%": GREY, "2.5%": GREY}
        blocks.append(curves_chart(many.time, curves, palette, time_label(model), amount_label(model, what), log))
    return [*blocks, *ensemble_tables(found)]


def ensemble_section(found: EnsembleSummary) -> Section:
    words = ensemble_sentences(found)
    warnings = [Paragraph(text, caution=True) for text in found.ensemble.warnings]
    picture = Picture(ensemble_figure(found), "The same model with whole people, run by chance.")
    blocks: list[Block] = [*map(Paragraph, words), *warnings, picture, *ensemble_tables(found)]
    return Section("Chance", blocks, words[:1], _REFERENCES)


def _table(found: EnsembleSummary, show: Sequence[str] = (), summary: bool = False) -> Any:
    many = found.ensemble
    definitions = {} if summary else {name: many[name].ravel() for name in show if name not in many.mean}
    return many.to_pandas(summary).assign(**definitions)


VIEW = View(
    title="Chance",
    summarise=lambda many, *, major=None: summarise_ensemble(many, None if major is None else positive("major", major)),
    json=ensemble_json,
    blocks=ensemble_blocks,
    figure=ensemble_figure,
    table=_table,
    report=ensemble_section,
)
