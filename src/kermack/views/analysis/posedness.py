"""What a model conserves, where it stays, and its smaller forms, in words."""

from kermack.analysis.posedness import Conserved, Population, System, WellPosed
from kermack.model import Model
from kermack.views.analysis.pen import Pen, Words
from kermack.views.sections import Block, Formula, Heading, Math, Paragraph, Section
from kermack.views.words import listed

_MOST_TOTALS = 6
_MOST_EQUATIONS = 12


def posedness_section(model: Model, posed: WellPosed, pen: Pen) -> Section:
    told = {
        True: f"Nothing goes below zero: {posed.reason}.",
        False: f"As written, a compartment can go below zero: {posed.reason}. A run stops a flow out of an empty one, and warns.",
        None: f"Whether all stays non-negative is undetermined: {posed.reason}.",
    }[posed.non_negative]
    blocks: list[Block] = [Paragraph(told, caution=posed.non_negative is False)]
    totals = [Math(" = ".join(_total(pen, total))) for total in posed.conserved[:_MOST_TOTALS]]
    if totals:
        more = len(posed.conserved) - len(totals)
        ending = f", and {more:,} more totals" if more else ""
        between = " between events" if any(not event.ends_stay for event in model.events) else ""
        blocks.append(Paragraph([f"Conserved{between}: ", *pen.joined(totals, ", "), f"{ending}."]))
    blocks += [Paragraph(_population(each, posed, pen)) for each in posed.populations[:_MOST_TOTALS]]
    counts = [name for total in posed.conserved if min(total.weights.values()) > 0 for name in total.weights]
    counts += [name for each in posed.populations if each.bound is not None for name in each.members]
    if posed.non_negative and not model.events and not model.signed and set(counts) >= set(model.compartments):
        blocks.append(
            Paragraph(
                "So the non-negative states with these totals, or within these bounds, are a region that no solution leaves."
            )
        )
    if pen.is_full and posed.reduced and (posed.reduced.where or posed.reduced.dropped):
        blocks += _system("The reduced system", posed.reduced, pen)
    if pen.is_full and posed.fractions:
        blocks += _system("In fractions", posed.fractions, pen)
    return Section("Well-posedness", blocks)


def _total(pen: Pen, total: Conserved) -> dict[str, None]:
    values = (pen.of(side) for side in (total.formula, total.value) if side is not None)
    return dict.fromkeys((pen.total(total.weights), *values))


def _population(population: Population, posed: WellPosed, pen: Pen) -> Words:
    total = pen.total(dict.fromkeys(population.members, 1))
    words: Words = [Math(total), " changes at the rate ", pen.math(population.change), "."]
    bound = Math(pen.line("", population.bound, population.bound_value)[1])
    if population.is_constant:
        return [*words, " It starts at ", bound, ", and so stays there."]
    if population.bound is not None and posed.non_negative:
        return [*words, " Once it is at most ", bound, ", it stays so."]
    return [*words, " No bound on it was found."]


def _system(title: str, system: System, pen: Pen) -> list[Block]:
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
