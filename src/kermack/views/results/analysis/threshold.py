"""R0 and what follows from it, in words."""

from typing import Any

from kermack.analysis.results.analysis import Analysis
from kermack.analysis.results.r0 import R0, Critical
from kermack.model import roles
from kermack.views import labelling
from kermack.views.render.blocks import Block, Formula, Heading, Paragraph, Picture, Section, Table, Text
from kermack.views.render.output import formula_text, percent, readable
from kermack.views.render.words import duration, listed, per_time, when
from kermack.views.results.analysis.checks import disagreements
from kermack.views.results.analysis.figure import r_over_time_figure
from kermack.views.results.analysis.hosts import ROBERTS, herd_immunity_sentence, host_blocks
from kermack.views.results.analysis.notation import MOST_ROWS, Notation, Words

_DIEKMANN = (
    "Diekmann, Heesterbeek and Metz (1990). On the definition and the computation of the basic reproduction ratio R0 "
    "in models for infectious diseases in heterogeneous populations. Journal of Mathematical Biology 28."
)
_DRIESSCHE = (
    "van den Driessche and Watmough (2002). Reproduction numbers and sub-threshold endemic equilibria for "
    "compartmental models of disease transmission. Mathematical Biosciences 180."
)
_LONGEST_IN_A_SENTENCE = 60
_LARGEST_MATRIX = 8


def threshold_section(analysis: Analysis, notation: Notation) -> Section:
    """The section on R0: its derivation, the growth rate, its parts and its elasticities."""
    r0, model = analysis.r0, analysis.model
    blocks: list[Block] = [Paragraph(note, caution=True) for note in analysis.notes[len(analysis.disagreements) :]]
    if model.infected:
        blocks += _infected_subsystem(analysis, notation)
    if r0.value is None:
        blocks.append(Paragraph(f"There is no R0, because {r0.reason}."))
    else:
        blocks += _derivation(analysis, notation)
    blocks += (
        _growth(analysis) + _shares(analysis.r0, notation) + host_blocks(analysis) + _elasticities(analysis, notation)
    )
    if notation.is_tex and (course := analysis.r_over_time):
        caption = "The cases that one case would cause, if all stayed as it is at that time."
        blocks.append(Picture(r_over_time_figure(analysis.model, course), caption))
    summary: list[Text] = [
        *disagreements(analysis),
        _headline(analysis, notation),
        *_critical_values(analysis, notation),
    ]
    sources = [_DIEKMANN, _DRIESSCHE, *([ROBERTS] if len(model.hosts) > 1 else [])]
    return Section("The threshold", blocks, summary, sources if r0.value is not None else [])


def _headline(analysis: Analysis, notation: Notation) -> Words:
    """The opening answer: R0, whether the disease spreads, and the herd-immunity threshold."""
    r0 = analysis.r0
    if r0.value is None:
        return [f"There is no R0, because {r0.reason}."]
    if analysis.is_r0_disputed:
        return [notation.math(analysis.r0_symbol, None, r0.value), " is in doubt, and nothing is concluded from it."]
    formula = r0.formula
    is_short = formula is not None and formula.free_symbols and len(formula_text(formula)) <= _LONGEST_IN_A_SENTENCE
    if r0.value > 1:
        verdict = "the disease spreads"
    elif r0.value == 1:
        verdict = "the disease is exactly at its threshold"
    elif any(e.kind == "endemic" for e in analysis.equilibria) or (r0.at_start or 0) > 1:
        verdict = "a few cases in the disease-free state die out"
    elif analysis.notes and not r0.period:
        verdict = "the disease cannot spread as things stand at time 0"
    else:
        verdict = "the disease cannot spread"
    if r0.full_cycle is not None:
        causes = f"Over the full cycle of {r0.cycle} hosts, each case leads to {readable(r0.full_cycle, 3)} more"
    else:
        causes = f"Each case causes {readable(r0.value, 3)} more"
    equation = notation.math(analysis.r0_symbol, formula if is_short else None, r0.value)
    words: Words = [equation, f". {causes}: {verdict}.{herd_immunity_sentence(analysis)}"]
    if r0.at_start is not None and abs(r0.at_start - r0.value) > 0.05 * r0.value:
        words.append(f" At the model's own start each case causes {readable(r0.at_start, 3)}.")
    return words


def _critical_values(analysis: Analysis, notation: Notation) -> list[Text]:
    """Sentences on the values at which R0 is 1, and on the R0 that a given attack rate implies."""
    sentences: list[Text] = [_critical(name, found, notation) for name, found in analysis.critical.items()]
    if implied := analysis.implied_r0:
        sentences.append(
            f"An attack rate of {percent(implied.attack_rate)} means R0 = {readable(implied.value)} in this model. "
            f"In one well-mixed population with few first cases it would mean {readable(implied.homogeneous)}."
        )
    return sentences


def _critical(name: str, found: Critical, notation: Notation) -> Words:
    if found.value is None:
        return [f"`{name}` has no critical value: {found.reason}."]
    words: Words = ["The critical value is ", notation.math(name, found.formula, found.value)]
    words.append(f": {found.dies_out} it, R0 is below 1.")
    return [*words, f" R0 is also 1 at {listed(map(readable, found.others))}."] if found.others else words


def _infected_subsystem(analysis: Analysis, notation: Notation) -> list[Block]:
    """A paragraph on the infected compartments, the flows of new infections and the disease-free state."""
    model, state = analysis.model, analysis.r0.state
    new = labelling.infection_routes(model)
    words: Words = [f"Infected: {listed(f'`{name}`' for name in roles.infected(model))}."]
    words += [f" New infections: {listed(f'`{flow}`' for flow in new)}."] if new else []
    words += [f" {hosts}"] if (hosts := labelling.hosts_sentence(model)) else []
    if state:
        whole = model.gathered(dict.fromkeys(model.compartments, 0.0) | dict(state))
        present = [notation.math(name, whole[name]) for name in model.overview if whole[name]]
        words += [" Without the disease, ", *notation.joined(present[:MOST_ROWS]), "."] if present else []
    return [Paragraph(words)]


def _derivation(analysis: Analysis, notation: Notation) -> list[Block]:
    """R0's formula and value; in full, after the matrices F and V and the next-generation matrix."""
    r0, model, blocks = analysis.r0, analysis.model, list[Block]()
    if notation.is_full and (found := r0.next_generation) and found.F.rows <= _LARGEST_MATRIX:
        words = (
            f"While cases are few they change as (F − V)x, where x holds {listed(model.infected)}, F the new "
            "infections and V all other moves. R0 is the spectral radius of the next-generation matrix K = FV⁻¹, "
            f"which is needed only where new cases arrive: {listed(found.entries) or 'nowhere'}."
        )
        blocks += [Paragraph(words), Formula([notation.matrix("F", found.F)]), Formula([notation.matrix("V", found.V)])]
        if found.matrix is not None and 1 < found.matrix.rows <= 4:
            blocks.append(Formula([notation.matrix("K", found.matrix)]))
    lines = [notation.line(analysis.r0_symbol, r0.formula, r0.value)]
    if r0.full_cycle is None:
        blocks.append(Formula(lines))
    else:
        whole = None if r0.formula is None else r0.formula**r0.cycle
        lines.append((notation.power(notation.of(analysis.r0_symbol), r0.cycle), notation.chain(whole, r0.full_cycle)))
        words = "The first counts one step between hosts. The second, which many books call R0, counts the full cycle."
        blocks += [Formula(lines), Paragraph(words)]
    if r0.formula is None:
        blocks.append(Paragraph(f"There is no formula, because {r0.reason}."))
    elif r0.assuming:
        blocks.append(Paragraph(notation.assuming(r0.assuming)))
    return blocks


def _growth(analysis: Analysis) -> list[Block]:
    """A paragraph on the initial growth rate, and on the effective reproduction number over time."""
    r0, model, sentences = analysis.r0, analysis.model, []
    if r0.growth_rate:
        per = f"{readable(abs(r0.growth_rate))} {per_time(model)}"
        if r0.doubling_time:
            sentences.append(f"A few cases grow at the rate {per}, and double in {duration(model, r0.doubling_time)}.")
        elif r0.halving_time:
            sentences.append(f"A few cases decline at the rate {per}, and halve in {duration(model, r0.halving_time)}.")
    if r0.at_start is not None:
        falls = analysis.r_over_time and analysis.r_over_time.falls_below_one
        how = "and first falls below 1" if r0.at_start >= 1 else "rises above 1, and falls below it again"
        later = f", {how} at about {when(model, falls)}" if falls else ""
        sentences.append(f"R is {readable(r0.at_start)} at the start{later}.")
    return [Paragraph(" ".join(sentences))] if sentences else []


def _shares(r0: R0, notation: Notation) -> list[Block]:
    """A table of each infectious compartment's part of R0, where there are several."""
    if not r0.value or len(r0.shares) < 2:
        return []
    largest, formulas = sorted(r0.shares, key=lambda name: -r0.shares[name])[:MOST_ROWS], r0.share_formulas
    rows: list[list[Any]] = [
        [notation.math(name), *([notation.math(formulas[name])] if formulas else []), share, percent(share / r0.value)]
        for name, share in r0.shares.items()
        if name in largest
    ]
    return [Heading("Who passes it on"), Table(["From", *(["Formula"] if formulas else []), "Cases", "Share"], rows)]


def _elasticities(analysis: Analysis, notation: Notation) -> list[Block]:
    """A table of the elasticities of R0. In full it has more rows, and their formulas."""
    r0, model = analysis.r0, analysis.model
    formulas, most = (r0.elasticity_formulas, MOST_ROWS) if notation.is_full else ({}, 8)
    rows: list[list[Any]] = [
        [
            notation.math(name),
            labelling.meaning(model, name),
            *([notation.math(formulas.get(name))] if formulas else []),
            x,
        ]
        for name, x in list(r0.elasticities.items())[:most]
    ]
    header = ["Parameter", "Meaning", *(["Formula"] if formulas else []), "Elasticity"]
    caption = "The percent by which R0 changes when a parameter rises by 1%."
    return [Heading("What moves it"), Table(header, rows, caption)] if rows else []
