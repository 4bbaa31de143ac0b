"""What a model conserves, where it stays, and its smaller forms, in words."""

from kermack.analysis.results.well_posedness import EquationSystem, Population, WellPosed
from kermack.model import Model
from kermack.views.render.blocks import Block, Formula, Heading, Math, Paragraph, Section
from kermack.views.render.words import listed
from kermack.views.results.analysis.pen import Pen, Words

_MOST_TOTALS = 6
_MOST_EQUATIONS = 12


def posedness_section(model: Model, posed: WellPosed, pen: Pen) -> Section:
    prose = {
        True: f"Nothing goes below zero: {posed.reason}.",
        False: f"As written, it can go below zero: {posed.reason}. A run stops such a flow, and warns.",
        None: f"Whether all stays non-negative is undetermined: {posed.reason}.",
    }[posed.non_negative]
    blocks: list[Block] = [Paragraph(prose, caution=posed.non_negative is False)]
    totals = [Math(f"{pen.total(x.weights)} = {pen.chain(x.formula, x.value)}") for x in posed.conserved[:_MOST_TOTALS]]
    if totals:
        more = len(posed.conserved) - len(totals)
        ending = f", and {more:,} more totals" if more else ""
        between = " between events" if model.user_events else ""
        blocks.append(Paragraph([f"Conserved{between}: ", *pen.joined(totals, ", "), f"{ending}."]))
    bounded = [each for each in posed.populations if each.bound is not None or len(posed.populations) == 1]
    blocks += [Paragraph(_population(each, posed, pen)) for each in bounded[:_MOST_TOTALS]]
    if len(bounded) < len(posed.populations):
        loose = (name for each in posed.populations if each.bound is None for name in each.members)
        blocks.append(Paragraph(f"No bound was found for {listed(loose)}."))
    if posed.is_bounded:
        blocks.append(Paragraph("The non-negative states within these limits make a region that no solution leaves."))
    if pen.is_full and posed.reduced and (posed.reduced.where or posed.reduced.dropped):
        blocks += _system("The reduced system", posed.reduced, pen)
    if pen.is_full and posed.fractions:
        blocks += _system("In fractions", posed.fractions, pen)
    return Section("Well-posedness", blocks)


def _population(population: Population, posed: WellPosed, pen: Pen) -> Words:
    total = pen.total(dict.fromkeys(population.members, 1))
    words: Words = [Math(total), " changes at the rate ", pen.math(population.change), "."]
    bound = Math(pen.chain(population.bound, population.bound_value))
    if population.is_constant:
        return [*words, " It starts at ", bound, ", and so stays there."]
    if population.bound is not None and posed.non_negative:
        return [*words, " Once it is at most ", bound, ", it stays so."]
    return [*words, " No bound on it was found."]


def _system(title: str, system: EquationSystem, pen: Pen) -> list[Block]:
    if not 0 < len(system.rates) <= _MOST_EQUATIONS:
        return []
    words: Words = []
    if system.where:
        words += ["With ", *pen.joined(pen.math(name, value) for name, value in system.where.items()), ". "]
    if system.dropped:
        words.append(f"Nothing depends on {listed(f'`{name}`' for name in system.dropped)}.")
    return [
        Heading(title),
        Formula([(pen.rate(name), pen.of(rate)) for name, rate in system.rates.items()]),
        Paragraph(words),
    ]
