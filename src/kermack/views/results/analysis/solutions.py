"""Closed epidemics and logistic models, in words."""

from typing import Any

from kermack.analysis.results.analysis import Analysis
from kermack.analysis.results.epidemic import ClosedEpidemic, FirstIntegral, Logistic, SmallEpidemic
from kermack.model import Model
from kermack.views import roles
from kermack.views.render.blocks import Block, Formula, Paragraph, Section, Table
from kermack.views.render.output import percent, readable
from kermack.views.render.words import on_or_at, when
from kermack.views.results.analysis.pen import MOST_ROWS, Pen, Words, per_time

_KERMACK = (
    "Kermack and McKendrick (1927). A contribution to the mathematical theory of epidemics. "
    "Proceedings of the Royal Society A 115."
)
_ARINO = (
    "Arino, Brauer, van den Driessche, Watmough and Wu (2007). A final size relation for epidemic models. "
    "Mathematical Biosciences and Engineering 4."
)


def epidemic_section(analysis: Analysis, epidemic: ClosedEpidemic, pen: Pen) -> Section:
    model, lead = analysis.model, roles.lead(analysis.model)
    answer = f"In all, {readable(epidemic.infections)} more are infected"
    answer += f": {percent(epidemic.attack_rate)} of the susceptible."
    peak = epidemic.peaks.get(lead)
    if peak and peak.time > 0 and peak.value > epidemic.final_state[lead] * (1 + 1e-6):
        answer += f" `{lead}` peaks at {readable(peak.value)} {on_or_at(model)} "
        answer += f"{when(model, peak.time)}."
    start, by_group = model.gathered(model.start), epidemic.attack_rates
    names = model.shown if len(model.shown) <= MOST_ROWS else [*model.overview, *by_group][:MOST_ROWS]
    rows: list[list[Any]] = [
        [
            pen.math(name),
            float(start[name]),
            epidemic.final_state[name],
            *([percent(by_group[name]) if name in by_group else ""] if by_group else []),
        ]
        for name in names
    ]
    blocks: list[Block] = [
        Paragraph("Nobody becomes susceptible again, so the epidemic runs its course once."),
        Table(["", "Start", "End", *(["Attack rate"] if by_group else [])], rows),
    ]
    if epidemic.first_integral:
        blocks += _integral(epidemic, epidemic.first_integral, pen)
    if epidemic.small and pen.is_full:
        blocks += _small(model, epidemic.small, pen)
    return Section("The end of the epidemic", blocks, [answer], [_KERMACK, _ARINO] if epidemic.first_integral else [])


def _integral(epidemic: ClosedEpidemic, found: FirstIntegral, pen: Pen) -> list[Block]:
    S = found.susceptible
    end = pen.of(S) + pen.either(r"(\infty)", "(end)")
    blocks: list[Block] = [
        Paragraph(
            [
                "The first integral ",
                pen.math(found.formula),
                " keeps its value. With no cases left, and W for Lambert's function, it gives",
            ]
        ),
        Formula([(end, pen.chain(found.final_formula, epidemic.final_state[S]))]),
    ]
    if found.peak_formula is None:
        return [
            *blocks,
            Paragraph(
                [
                    pen.math(found.cases),
                    " falls from the start, since ",
                    pen.math(S),
                    " is not above ",
                    pen.math(found.threshold),
                    ".",
                ]
            ),
        ]
    words: Words = [pen.math(found.cases), " is highest when ", pen.math(S, found.threshold), ":"]
    return [
        *blocks,
        Paragraph(words),
        Formula([(pen.either(r"\text{peak}", "peak"), pen.chain(found.peak_formula, found.peak))]),
    ]


def _small(model: Model, small: SmallEpidemic, pen: Pen) -> list[Block]:
    inside = f"{pen.of(small.pace)} t - {pen.of(small.phase)}"
    curve = pen.of(small.height) + pen.either(rf"\,\mathrm{{sech}}^2({inside})", f" sech({inside})^2")
    verdict = "a fair guide" if small.error < 0.1 else "no guide to an epidemic as large as this one"
    return [
        Paragraph(f"For a small epidemic, Kermack and McKendrick give the removals {per_time(model)} as"),
        Formula(curve),
        Paragraph(f"Here that is off by up to {percent(small.error)} of their true peak, so it is {verdict}."),
    ]


def logistic_section(model: Model, found: Logistic, pen: Pen) -> Section:
    name = found.compartment
    words: Words = [
        "The model comes down to a logistic equation with the rate ",
        pen.math(found.rate_formula, found.rate),
        ", so",
    ]
    blocks: list[Block] = [Paragraph(words), Formula([(f"{pen.of(name)}(t)", pen.of(found.solution))])]
    words = [f"`{name}` tends to {readable(found.limit)}."]
    if found.fastest_growth is not None:
        words += [
            " It grows fastest at half of that, at ",
            pen.math("t", found.fastest_growth_formula, found.fastest_growth),
            ".",
        ]
    if found.one_left is not None:
        words.append(
            f" One {'person is left uninfected' if found.limit else 'case is left'} at {when(model, found.one_left)}."
        )
    return Section("The exact solution", [*blocks, Paragraph(words)])
