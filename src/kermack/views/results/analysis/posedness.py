"""Well-posedness in words: non-negativity, conservation laws, the invariant region and the reduced systems."""

from kermack.analysis.results.well_posedness import EquationSystem, Population, WellPosed
from kermack.model import Model
from kermack.views.render.blocks import Block, Formula, Heading, Math, Paragraph, Section
from kermack.views.render.words import listed
from kermack.views.results.analysis.notation import Notation, Words

_MOST_TOTALS = 6
_MOST_EQUATIONS = 12


def posedness_section(model: Model, posed: WellPosed, notation: Notation) -> Section:
    """The section on well-posedness. The reduced systems are given only in full."""
    prose = {
        True: f"Nothing goes below zero: {posed.reason}.",
        False: f"As written, it can go below zero: {posed.reason}. A run stops such a flow, and warns.",
        None: f"Whether all stays non-negative is undetermined: {posed.reason}.",
    }[posed.non_negative]
    blocks: list[Block] = [Paragraph(prose, caution=posed.non_negative is False)]
    conserved = posed.conserved[:_MOST_TOTALS]
    totals = [Math(f"{notation.total(x.weights)} = {notation.chain(x.formula, x.value)}") for x in conserved]
    if totals:
        more = len(posed.conserved) - len(totals)
        ending = f", and {more:,} more totals" if more else ""
        between = " between events" if model.user_events else ""
        blocks.append(Paragraph([f"Conserved{between}: ", *notation.joined(totals, ", "), f"{ending}."]))
    bounded = [each for each in posed.populations if each.bound is not None or len(posed.populations) == 1]
    blocks += [Paragraph(_population(each, posed, notation)) for each in bounded[:_MOST_TOTALS]]
    if len(bounded) < len(posed.populations):
        loose = (name for each in posed.populations if each.bound is None for name in each.members)
        blocks.append(Paragraph(f"No bound was found for {listed(loose)}."))
    if posed.is_bounded:
        blocks.append(Paragraph("The non-negative states within these limits make a region that no solution leaves."))
    if notation.is_full and posed.reduced and (posed.reduced.where or posed.reduced.dropped):
        blocks += _system("The reduced system", posed.reduced, notation)
    if notation.is_full and posed.fractions:
        blocks += _system("In fractions", posed.fractions, notation)
    return Section("Well-posedness", blocks)


def _population(population: Population, posed: WellPosed, notation: Notation) -> Words:
    """Sentences on a population's rate of change and its bound."""
    total = notation.total(dict.fromkeys(population.members, 1))
    words: Words = [Math(total), " changes at the rate ", notation.math(population.change), "."]
    bound = Math(notation.chain(population.bound, population.bound_value))
    if population.is_constant:
        return [*words, " It starts at ", bound, ", and so stays there."]
    if population.bound is not None and posed.non_negative:
        return [*words, " Once it is at most ", bound, ", it stays so."]
    return [*words, " No bound on it was found."]


def _system(title: str, system: EquationSystem, notation: Notation) -> list[Block]:
    """A reduced or rescaled system of equations, unless it is too large to read."""
    if not 0 < len(system.rates) <= _MOST_EQUATIONS:
        return []
    words: Words = []
    if system.where:
        words += ["With ", *notation.joined(notation.math(name, value) for name, value in system.where.items()), ". "]
    if system.dropped:
        words.append(f"Nothing depends on {listed(f'`{name}`' for name in system.dropped)}.")
    equations = Formula([(notation.rate(name), notation.of(rate)) for name, rate in system.rates.items()])
    return [Heading(title), equations, Paragraph(words)]
