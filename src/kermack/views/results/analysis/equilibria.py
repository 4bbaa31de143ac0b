"""The equilibria and their local stability, in words."""

import math
from collections import Counter
from typing import Any

from kermack.analysis.epidemic.final_size import hosts_run_down
from kermack.analysis.results.analysis import Analysis
from kermack.analysis.results.equilibria import Characteristic, Equilibrium
from kermack.model import Model, roles
from kermack.views.render.blocks import Block, Formula, Heading, Items, Paragraph, Section, Table, Text
from kermack.views.render.output import percent, readable
from kermack.views.render.words import duration, listed, per_time
from kermack.views.results.analysis.global_stability import global_line, proof_lines
from kermack.views.results.analysis.notation import MOST_ROWS, Notation, Words, blocks_of

_GANTMACHER = "Gantmacher (1959). The Theory of Matrices, volume 2, chapter 15: the problem of Routh and Hurwitz."
_MOST_EIGENVALUES = 8
_MOST_SHOWN = 8
_LARGEST_MATRIX = 6


def equilibria_section(analysis: Analysis, notation: Notation) -> Section:
    """The section on the equilibria: a table of their states, and the formulas and stability of each."""
    model, found = analysis.model, analysis.equilibria[:_MOST_SHOWN]
    if not found:
        prose = f"No equilibrium is given: {analysis.no_equilibria}."
        return Section("Equilibria", [Paragraph(prose)], [prose])
    titles = _titles(model, found)
    names = model.shown if len(model.shown) <= MOST_ROWS else model.overview[:MOST_ROWS]
    rows = [
        [notation.math(name), *(e.state[name] if math.isfinite(e.state[name]) else "grows" for e in found)]
        for name in names
    ]
    blocks: list[Block] = [Table(["", *titles], rows)]
    if len(analysis.equilibria) > len(found):
        blocks.append(Paragraph(f"{len(analysis.equilibria) - len(found)} more were found, and are given in the JSON."))
    for title, equilibrium in zip(titles, found, strict=True):
        blocks += [Heading(title), *_formulas(model, equilibrium, notation), *_stability(model, equilibrium, notation)]
        if (verdict := equilibrium.globally) and not notation.is_tex:  # a report has a section for this
            is_candidate = equilibrium.stable is not False and not equilibrium.dimension
            blocks += blocks_of([global_line(verdict)] if is_candidate or verdict.proof else [])
            blocks += blocks_of(proof_lines(verdict) if notation.is_full else [])
    cites_gantmacher = any(e.characteristic and e.characteristic.factors for e in found)
    return Section("Equilibria", blocks, _summary(analysis), [_GANTMACHER] if cites_gantmacher else [])


def _titles(model: Model, found: tuple[Equilibrium, ...]) -> list[str]:
    """A heading for each equilibrium: its kind, numbered where there are several of that kind."""
    kinds = [e.kind.capitalize() if model.infected else "Steady" for e in found]
    counts = Counter(kinds)
    return [f"{kind} {kinds[: i + 1].count(kind)}" if counts[kind] > 1 else kind for i, kind in enumerate(kinds)]


def settles_at_equilibrium(analysis: Analysis) -> bool:
    """Whether the model's own start leads to its one stable equilibrium."""
    run, stable = analysis.long_run, [each for each in analysis.equilibria if each.stable]
    if run is None or run.kind not in ("settles", "dies-out") or len(stable) != 1 or analysis.notes:
        return False
    is_alone = all(each is stable[0] for each in analysis.equilibria if each.kind == "endemic")
    return is_alone and math.isclose(run.high or 0, _infected(analysis.model, stable[0]), rel_tol=1e-3)


def _summary(analysis: Analysis) -> list[Text]:
    """The opening answer on the endemic equilibria. A closed epidemic and a periodic model have their own."""
    model, endemic = analysis.model, [each for each in analysis.equilibria if each.kind == "endemic"]
    if analysis.epidemic or not model.infected or analysis.r0.period:
        return []
    if not endemic and (analysis.r0.value or 0) > 1:
        if hosts_run_down(model):
            return ["No endemic state was found. Cases leave for good and are not replaced, so the hosts run down."]
        if analysis.long_run and analysis.long_run.kind == "dies-out":
            return ["No endemic state was found. Though R0 is above 1, the run from this start ends with no disease."]
        return ["No endemic state was found. With R0 above 1, the search may have missed one."]
    if not endemic:
        ending = ", and from this start the disease dies out" if settles_at_equilibrium(analysis) else ""
        return [f"No endemic state was found{ending}."]
    if len(endemic) > 1:
        levels = [f"{readable(_infected(model, each))} ({_verdict(each)})" for each in endemic]
        counts = f"the infected{roles.among(model)} number {listed(levels, most=5)}"
        return [f"There are {len(endemic)} endemic states, in which {counts}."]
    (only,) = endemic
    if only.dimension:
        return [f"Its endemic states make a {_manifold(only)}."]
    level = f"{readable(_infected(model, only))} infected"
    if any(model.flows[i].source for i in model.counted_infections):  # or else the susceptible were eliminated
        sizes = (only.state[name] for name in model.first_host.compartments if name not in model.signed)
        people = sum(filter(math.isfinite, sizes))
        share = f"{percent(_infected(model, only) / people)} infected" if people else level
        level = f"{level} of {readable(people)}" if people >= 50 else share  # so few are shares or densities
    level += roles.among(model)
    if not only.stable:
        stability = "unstable" if only.stable is False else "of unknown stability"
        return [f"Its endemic state, with {level}, is {stability}."]
    opening = "It settles at" if settles_at_equilibrium(analysis) else "It has a stable endemic state, with"
    prose = f"{opening} {level}"
    if only.period and only.damping_time and only.period < math.pi * only.damping_time:
        prose += f", after waves that come about {duration(model, only.period)} apart"
    return [f"{prose}."]


def _infected(model: Model, equilibrium: Equilibrium) -> float:
    return sum(equilibrium.state[name] for name in model.first_host.infected)


def _verdict(equilibrium: Equilibrium) -> str:
    return {True: "stable", False: "unstable", None: "undetermined"}[equilibrium.stable]


def _manifold(equilibrium: Equilibrium) -> str:
    """The name of the continuum of equilibria that this one lies on."""
    return {1: "line", 2: "surface"}.get(equilibrium.dimension, f"set of {equilibrium.dimension} dimensions")


def _formulas(model: Model, equilibrium: Equilibrium, notation: Notation) -> list[Block]:
    """An equilibrium's closed form, with the conditions under which it exists."""
    blocks, formula = list[Block](), equilibrium.formula
    if equilibrium.dimension:
        along = listed(f"`{name}`" for name in model.shown_for(equilibrium.along))
        prose = f"This is one point of a {_manifold(equilibrium)} of equilibria, along which {along} can vary."
        blocks.append(Paragraph(prose))
    for name, rate in list(equilibrium.accumulating.items())[:3]:
        blocks.append(Paragraph(f"`{name}` goes on filling, by {readable(rate)} {per_time(model)}."))
    if formula is None:
        why = Paragraph(f"There is no formula, because {equilibrium.no_formula}.")
        return [*blocks, why] if notation.is_full else blocks
    lines = [notation.line(name, x) for name, x in formula.items() if x != 0 and str(x) != name]
    blocks += [Formula(lines)] if lines else []
    words: Words = []
    if equilibrium.root:
        unknown, polynomial = equilibrium.root
        words += ["Here ", notation.math(unknown), " is a root of ", notation.math(polynomial, 0), ". "]
    if equilibrium.condition is not None and equilibrium.condition.args:
        words += ["It exists when ", *_condition(equilibrium.condition, notation), ". "]
    elif equilibrium.root:
        words.append("It exists where that root is real and no compartment is negative. ")
    words += notation.assuming(equilibrium.assuming) if equilibrium.assuming and lines else []
    return [*blocks, Paragraph(words)] if words else blocks


def _condition(test: Any, notation: Notation) -> Words:
    """An inequality, or several that are joined by `and` and `or`, in prose."""
    if test.is_Relational:
        return [notation.math(test)]
    if test.func.__name__ == "Or":
        first, *others = (_condition(part, notation) for part in sorted(test.args, key=lambda x: not x.is_Relational))
        return ["either ", *first, *(word for part in others for word in (", or ", *part))]
    words = notation.joined(notation.math(part) for part in test.args if part.is_Relational)
    for choice in (part for part in test.args if not part.is_Relational):
        words += [*["; and "] * bool(words), *_condition(choice, notation)]
    return words


def _stability(model: Model, equilibrium: Equilibrium, notation: Notation) -> list[Block]:
    """An equilibrium's local stability, with its eigenvalues and the period and damping of small oscillations."""
    shape, reason, roots = equilibrium.shape, equilibrium.reason, equilibrium.eigenvalues
    if equilibrium.stable is not None:
        prose = f"It is {_verdict(equilibrium)}{f', a {shape}' if shape else ''}: {reason}."
    elif equilibrium.dimension:
        prose = f"{reason[:1].upper()}{reason[1:]}."
    else:
        prose = f"Its stability is undetermined: {reason}."
    if len(roots):
        shown = [_complex(root) for root in roots if root.imag >= 0]
        is_whole = len(shown) <= _MOST_EIGENVALUES and not model.has_delays
        kind = "characteristic roots" if model.has_delays else "eigenvalues"
        title = kind.capitalize() if is_whole else f"Rightmost {kind}"
        prose += f" {title}: {', '.join(shown if is_whole else shown[:4])}."
    if equilibrium.period and (equilibrium.kind == "endemic" or not model.ages):
        prose += f" Small oscillations have a period of {duration(model, equilibrium.period)}"
        if damping := equilibrium.damping_time:
            prose += f", and {'shrink' if damping > 0 else 'grow'} by the factor e in {duration(model, abs(damping))}"
        prose += "."
    blocks: list[Block] = [Paragraph(prose)]
    if notation.is_full and equilibrium.characteristic:
        blocks += _characteristic(equilibrium, equilibrium.characteristic, notation)
    return blocks


def _complex(root: complex) -> str:
    return readable(root.real) + (f" ± {readable(root.imag)}i" if root.imag else "")


def _characteristic(equilibrium: Equilibrium, found: Characteristic, notation: Notation) -> list[Block]:
    """The symbolic Jacobian, its factored characteristic polynomial, and the Routh–Hurwitz conditions."""
    blocks: list[Block] = []
    if found.jacobian.rows <= _LARGEST_MATRIX:
        words = f"The Jacobian in {listed(equilibrium.coordinates)}, where a compartment stands for its steady value:"
        blocks += [Paragraph(words), Formula([notation.matrix("J", found.jacobian)])]
    if not found.factors:
        return blocks
    powers, parts = Counter(notation.polynomial(factor, found.variable) for factor in found.factors), []
    for part, power in powers.items():
        part = notation.bracketed(part) if " " in part and len(found.factors) > 1 else part
        parts.append(notation.power(part, power) if power > 1 else part)
    lines = [(f"p({notation.of(found.variable)})", notation.either(r"\,", "*").join(parts))]
    lines += [notation.line(symbol, value) for symbol, value in found.coefficients.items()]
    return [*blocks, Paragraph("Its characteristic polynomial:"), Formula(lines), *_routh_hurwitz(found, notation)]


def _routh_hurwitz(found: Characteristic, notation: Notation) -> list[Block]:
    """The Routh–Hurwitz conditions that depend on the values, or a sentence where none is left to decide."""
    roots = "its roots but for zero" if found.zeros else "all its roots"
    claim, tests = f"{roots} have negative real parts", [notation.math(test) for test in found.conditions if test.args]
    if len(tests) < len(found.conditions):
        return [Paragraph("One of the Routh–Hurwitz conditions fails at all values, so it is never stable.")]
    if not tests:
        return [Paragraph(f"The Routh–Hurwitz conditions hold wherever this state exists, so {claim}.")]
    if len(tests) == 1:
        return [Paragraph([f"By Routh and Hurwitz, {claim} exactly when ", tests[0], "."])]
    return [Paragraph(f"By Routh and Hurwitz, {claim} exactly when all of these hold:"), Items(tests)]
