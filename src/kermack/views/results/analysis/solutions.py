"""Closed epidemics and logistic models, in words."""

from kermack.analysis.results.analysis import Analysis
from kermack.analysis.results.epidemic import ClosedEpidemic, FirstIntegral, Logistic, SmallEpidemic
from kermack.model import Model, roles
from kermack.views.render.blocks import Block, Formula, Paragraph, Section, Table
from kermack.views.render.output import percent, readable
from kermack.views.render.words import on_or_at, per_time, when
from kermack.views.results.analysis.notation import MOST_ROWS, Notation, Words

_KERMACK = (
    "Kermack and McKendrick (1927). A contribution to the mathematical theory of epidemics. "
    "Proceedings of the Royal Society A 115."
)
_ARINO = (
    "Arino, Brauer, van den Driessche, Watmough and Wu (2007). A final size relation for epidemic models. "
    "Mathematical Biosciences and Engineering 4."
)


def epidemic_section(analysis: Analysis, epidemic: ClosedEpidemic, notation: Notation) -> Section:
    """The section on a closed epidemic: its final size, attack rates and peak."""
    model, lead = analysis.model, roles.lead(analysis.model)
    answer = f"In all, {readable(epidemic.infections)} more are infected{roles.among(model)}"
    answer += f": {percent(epidemic.attack_rate)} of the susceptible."
    peak = epidemic.peaks.get(lead)
    if peak and peak.time > 0 and peak.value > epidemic.final_state[lead] * (1 + 1e-6):
        answer += f" `{lead}` peaks at {readable(peak.value)} {on_or_at(model)} {when(model, peak.time)}."
    start, by_group = model.gathered(model.start), epidemic.attack_rates
    names = model.shown if len(model.shown) <= MOST_ROWS else [*model.overview, *by_group][:MOST_ROWS]
    header = ["", "Start", "End", "Attack rate"] if by_group else ["", "Start", "End"]
    rates = {name: percent(rate) for name, rate in by_group.items()}
    rows = [
        (notation.math(name), float(start[name]), epidemic.final_state[name], rates.get(name, "")) for name in names
    ]
    blocks: list[Block] = [
        Paragraph("Nobody becomes susceptible again, so the epidemic runs its course once."),
        Table(header, [row[: len(header)] for row in rows]),
    ]
    if epidemic.first_integral:
        blocks += _first_integral(epidemic, epidemic.first_integral, notation)
    if epidemic.small and notation.is_full:
        blocks += _small_epidemic(model, epidemic.small, notation)
    return Section("The end of the epidemic", blocks, [answer], [_KERMACK, _ARINO] if epidemic.first_integral else [])


def _first_integral(epidemic: ClosedEpidemic, found: FirstIntegral, notation: Notation) -> list[Block]:
    """The first integral, and the final size and the peak that follow from it."""
    S, cases = found.susceptible, notation.math(found.cases)
    premise = " keeps its value. With no cases left, and W for Lambert's function, it gives"
    end = notation.of(S) + notation.either(r"(\infty)", "(end)")
    blocks: list[Block] = [
        Paragraph(["The first integral ", notation.math(found.formula), premise]),
        Formula([(end, notation.chain(found.final_formula, epidemic.final_state[S]))]),
    ]
    if found.peak_formula is None:
        reason: Words = [notation.math(S), " is not above ", notation.math(found.threshold)]
        return [*blocks, Paragraph([cases, " falls from the start, since ", *reason, "."])]
    peak = Formula([(notation.either(r"\text{peak}", "peak"), notation.chain(found.peak_formula, found.peak))])
    return [*blocks, Paragraph([cases, " is highest when ", notation.math(S, found.threshold), ":"]), peak]


def _small_epidemic(model: Model, small: SmallEpidemic, notation: Notation) -> list[Block]:
    """Kermack and McKendrick's sech² approximation of the removals, with its error."""
    inside = f"{notation.of(small.pace)} t - {notation.of(small.phase)}"
    curve = notation.of(small.height) + notation.either(rf"\,\mathrm{{sech}}^2({inside})", f" sech({inside})^2")
    verdict = "a fair guide" if small.error < 0.1 else "no guide to an epidemic as large as this one"
    return [
        Paragraph(f"For a small epidemic, Kermack and McKendrick give the removals {per_time(model)} as"),
        Formula(curve),
        Paragraph(f"Here that is off by up to {percent(small.error)} of their true peak, so it is {verdict}."),
    ]


def logistic_section(model: Model, found: Logistic, notation: Notation) -> Section:
    """The section on the exact solution of a model that reduces to a logistic equation."""
    name, rate = found.compartment, notation.math(found.rate_formula, found.rate)
    opening = Paragraph(["The model comes down to a logistic equation with the rate ", rate, ", so"])
    solution = Formula([(f"{notation.of(name)}(t)", notation.of(found.solution))])
    words: Words = [f"`{name}` tends to {readable(found.limit)}."]
    if found.fastest_growth is not None:
        inflection = notation.math("t", found.fastest_growth_formula, found.fastest_growth)
        words += [" It grows fastest at half of that, at ", inflection, "."]
    if found.one_left is not None:
        last = "person is left uninfected" if found.limit else "case is left"
        words.append(f" One {last} at {when(model, found.one_left)}.")
    return Section("The exact solution", [opening, solution, Paragraph(words)])
