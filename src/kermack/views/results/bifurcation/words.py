"""What a diagram or a map says, in sentences and tables."""

from itertools import groupby

import numpy as np

from kermack.analysis.results.bifurcation import (
    BifurcationDiagram,
    Branch,
    OrbitDiagram,
    RegimeMap,
    SpecialPoint,
    Threshold,
)
from kermack.views.render.blocks import BLANK, Paragraph, TerminalBlock, TextTable
from kermack.views.render.output import readable
from kermack.views.render.words import duration, listed, title_of

KINDS = {
    "hopf": "Hopf",
    "period-doubling": "period doubling",
    "branch": "branch point",
    "border-collision": "border collision",
}
STABILITY = {True: "stable", False: "unstable", None: "neutral or undetermined"}
MEANINGS = {
    "dies out": "there is no endemic state, and the disease-free one is stable",
    "endemic": "one endemic state is stable, and the disease-free one is not",
    "dies out or endemic": "both are stable, so the start decides",
    "several endemic": "more than one endemic state is stable",
    "only disease-free is stable": "endemic states exist but are unstable; cycles may surround them",
    "oscillates": "no steady state is stable, and one spirals outwards",
    "one outbreak": "a few cases spread, but nothing renews the susceptible",
    "no stable state": "no steady state is stable, and none spirals",
}


def diagram_blocks(diagram: BifurcationDiagram) -> list[TerminalBlock]:
    """The findings in words, and tables of the special points and of the branches."""
    name = diagram.parameter
    title = f"{title_of(diagram.model)}: {name} from {_number(diagram.low)} to {_number(diagram.high)}"
    blocks: list[TerminalBlock] = [Paragraph(title, style="bold"), *map(Paragraph, sentences(diagram))]
    if diagram.points:
        rows = [
            (KINDS.get(p.kind, p.kind), _point_words(diagram, p), _number(p.value), readable(p.level))
            for p in diagram.points
        ]
        blocks += [BLANK, TextTable(("point", "", name, diagram.shown), rows, left=2)]
    if diagram.branches:
        spans = [row for branch in diagram.branches for row in _stretches(diagram, branch)]
        blocks += [BLANK, TextTable(("branch", "", f"from {name}", "to"), spans, left=2)]
    return blocks + [block for note in diagram.notes for block in (BLANK, Paragraph(note, style="dim"))]


def _number(value: float) -> str:
    return readable(value, 6)


def sentences(diagram: BifurcationDiagram) -> list[str]:
    """Sentences on the thresholds, the changes of stability, the endemic peaks and chaos."""
    name, words = diagram.parameter, []
    if diagram.period:
        words.append(f"The rates repeat every {duration(diagram.model, diagram.period).removeprefix('1 ')}.")
    words += [_threshold(name, threshold) for threshold in diagram.thresholds]
    changes = [point for point in diagram.points if point.is_edge_of_stability and _change(diagram, point)]
    simplest = sorted(changes, key=lambda point: point.period or 0)[:4]
    words += [f"At {name} = {_number(p.value)} {_change(diagram, p)}." for p in changes if p in simplest]
    words += [
        f"The endemic {diagram.shown} is greatest, {readable(peak.level, 5)}, at {name} = {readable(peak.value, 4)}."
        for peak in diagram.peaks
    ]
    if diagram.orbits:
        words += _orbits(name, diagram.orbits)
    if not diagram.points and diagram.branches:
        words.append("No special point lies in this range.")
    return words if diagram.branches or diagram.orbits else ["No steady state was found in this range."]


def _threshold(name: str, threshold: Threshold) -> str:
    opening = f"R0 is 1 at {name} = {_number(threshold.value)}"
    opening += f", where the bifurcation is {threshold.direction}" if threshold.direction else ""
    if threshold.eradication == threshold.value:
        return f"{opening}: {threshold.safe} that, no endemic state is left."
    if threshold.eradication is None:
        return f"{opening}. R0 < 1 is not enough: endemic states last to the end of this range."
    r0 = "" if threshold.r0_at_eradication is None else f", where R0 is {readable(threshold.r0_at_eradication)}"
    needed = f"{name} {threshold.safe} {_number(threshold.eradication)}"
    return f"{opening}. R0 < 1 is not enough: eradication needs {needed}{r0}."


def _change(diagram: BifurcationDiagram, point: SpecialPoint) -> str:
    """What happens at a special point, in words; empty for a kind that has no sentence of its own."""
    period = duration(diagram.model, point.period or 0)
    if point.kind == "hopf":
        born = {"supercritical": "small stable cycles grow from it", "subcritical": "unstable cycles close in on it"}
        cycles = born.get(point.direction or "", "it oscillates")
        return f"the steady state changes stability: {cycles}, with a period of {period}"
    if point.kind == "period-doubling":
        return f"the period doubles, from {period} to {readable(2 * (point.period or 0))}"
    if point.kind == "torus":
        return f"the cycle of {period} changes stability, and a second rhythm joins it"
    if point.kind == "border-collision":
        return "the steady state changes stability at once, where a rate has a corner or a step"
    if point.kind == "fold":
        return f"a stable and an unstable {f'cycle of {period}' if point.period else 'state'} meet and vanish"
    return ""


def _orbits(name: str, orbits: OrbitDiagram) -> list[str]:
    def span(found: np.ndarray) -> str:
        values = orbits.values[found]
        where = readable(values[0], 3) + (f" to {readable(values[-1], 3)}" if len(values) > 1 else "")
        return f"at {found.sum():,} of {len(found):,} values, with {name} {'from' if len(values) > 1 else '='} {where}"

    words, is_chaotic = [], np.asarray(orbits.is_chaotic.any(axis=1))
    if is_chaotic.any():
        words.append(f"Runs are still chaotic after {orbits.cycles:,} cycles {span(is_chaotic)}.")
    if (differ := orbits.are_different).any():
        words.append(f"Different starts end differently {span(differ)}.")
    return words


def branch_name(branch: Branch) -> str:
    """A branch's kind, or for a forced cycle its length in periods of the forcing."""
    if branch.kind != "cycle" or not branch.turns:
        return branch.kind
    return f"cycle of {branch.turns} {'periods' if branch.turns > 1 else 'period'}"


def _point_words(diagram: BifurcationDiagram, point: SpecialPoint) -> str:
    words = [point.direction, f"period {readable(point.period)}" if point.period else None]
    on = branch_name(diagram.branches[point.branch]) if not point.period or point.kind == "hopf" else None
    return ", ".join(filter(None, [on, *words]))


def segments(branch: Branch) -> list[tuple[bool | None, slice]]:
    """The stretches of a branch that have one stability and one direction, each with both its ends."""
    steps = [a if a is not None else b for a, b in zip(branch.stable, branch.stable[1:], strict=False)]
    keys = list(zip(steps, np.diff(branch.values) >= 0, strict=True))
    runs = [list(run) for _, run in groupby(range(len(keys)), keys.__getitem__)]
    return [(steps[run[0]], slice(run[0], run[-1] + 2)) for run in runs] or [(branch.stable[0], slice(0, 1))]


def _stretches(diagram: BifurcationDiagram, branch: Branch) -> list[tuple[str, ...]]:
    """The table's rows for a branch: the range and the stability of each of its `segments`."""
    spans = [(stable, branch.values[part].min(), branch.values[part].max()) for stable, part in segments(branch)]
    wide = [span for span in spans if span[2] - span[1] > 1e-6 * min(diagram.high - diagram.low, abs(span[2]))]
    rows = [(STABILITY[stable], _number(low), _number(high)) for stable, low, high in wide or spans[:1]]
    return [("" if i else branch_name(branch), *row) for i, row in enumerate(rows)]


def map_blocks(regimes: RegimeMap) -> list[TerminalBlock]:
    """The regimes along nine rows of the map, and what each regime means."""
    across, up = regimes.parameters
    shown = sorted(set(np.linspace(len(regimes.rows) - 1, 0, 9).round().astype(int).tolist()), reverse=True)
    rows = []
    for row in (regimes.rows[i] for i in shown):
        later = (
            f" | {readable(edge)} | {regime}" for edge, regime in zip(row.edges[1:], row.regimes[1:], strict=False)
        )
        rows.append((readable(row.value), row.regimes[0] + "".join(later)))
    notes = [f"{regime.capitalize()}: {MEANINGS[regime]}." for regime in regimes.regimes if regime in MEANINGS]
    if not regimes.is_exact:
        notes = ["From a grid of runs, each from the model's own start. Periods are counted in cycles of the rates."]
    return [
        Paragraph(f"{title_of(regimes.model)}: the long run over {across} and {up}", style="bold"),
        Paragraph(f"The regimes are: {listed(regimes.regimes)}."),
        BLANK,
        TextTable((up, f"as {across} rises"), rows, left=2),
        BLANK,
        *(Paragraph(note, style="dim") for note in (*notes, *regimes.notes)),
    ]
