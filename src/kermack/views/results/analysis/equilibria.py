"""The equilibria and their local stability, in words."""

import math
from collections import Counter

from kermack.analysis.epidemic.final_size import hosts_run_down
from kermack.analysis.results.analysis import Analysis
from kermack.analysis.results.equilibria import Characteristic, Equilibrium
from kermack.model import Model
from kermack.views.render.blocks import Block, Formula, Heading, Items, Math, Paragraph, Section, Table, Text
from kermack.views.render.output import percent, readable
from kermack.views.render.words import duration, listed
from kermack.views.results.analysis.global_stability import global_line, proof_lines
from kermack.views.results.analysis.pen import MOST_ROWS, Pen, Words, blocks_of, per_time, sentence

_GANTMACHER = "Gantmacher (1959). The Theory of Matrices, volume 2, chapter 15: the problem of Routh and Hurwitz."
_MOST_EIGENVALUES = 8
_MOST_SHOWN = 8
_LARGEST_MATRIX = 6


def equilibria_section(analysis: Analysis, pen: Pen) -> Section:
    model, found = analysis.model, analysis.equilibria[:_MOST_SHOWN]
    if not found:
        prose = f"No equilibrium is given: {analysis.no_equilibria}."
        return Section("Equilibria", [Paragraph(prose)], [prose])
    titles = _titles(model, found)
    names = model.shown if len(model.shown) <= MOST_ROWS else model.overview[:MOST_ROWS]
    rows = [
        [pen.math(name), *(e.state[name] if math.isfinite(e.state[name]) else "grows" for e in found)] for name in names
    ]
    blocks: list[Block] = [Table(["", *titles], rows)]
    if len(analysis.equilibria) > len(found):
        blocks.append(Paragraph(f"{len(analysis.equilibria) - len(found)} more were found, and are given in the JSON."))
    for title, equilibrium in zip(titles, found, strict=True):
        blocks += [Heading(title), *_formulas(model, equilibrium, pen), *_stability(model, equilibrium, pen)]
        if (verdict := equilibrium.globally) and not pen.is_tex:  # a report has a section for this
            is_news = equilibrium.stable is not False and not equilibrium.dimension
            blocks += blocks_of([global_line(verdict)] if is_news or verdict.proof else [])
            blocks += blocks_of(proof_lines(verdict) if pen.is_full else [])
    is_used = any(e.characteristic and e.characteristic.factors for e in found)
    return Section("Equilibria", blocks, _summary(analysis), [_GANTMACHER] if is_used else [])


def _titles(model: Model, found: tuple[Equilibrium, ...]) -> list[str]:
    kinds = [e.kind.capitalize() if model.infected else "Steady" for e in found]
    counts = Counter(kinds)
    return [f"{kind} {kinds[: i + 1].count(kind)}" if counts[kind] > 1 else kind for i, kind in enumerate(kinds)]


def settles_there(analysis: Analysis) -> bool:
    """Whether the model's own start leads to its one stable equilibrium."""
    run, stable = analysis.long_run, [each for each in analysis.equilibria if each.stable]
    if run is None or run.kind not in ("settles", "dies-out") or len(stable) != 1 or analysis.notes:
        return False
    is_alone = all(each is stable[0] for each in analysis.equilibria if each.kind == "endemic")
    return is_alone and math.isclose(run.high or 0, _infected(analysis.model, stable[0]), rel_tol=1e-3)


def _summary(analysis: Analysis) -> list[Text]:
    model, endemic = analysis.model, [each for each in analysis.equilibria if each.kind == "endemic"]
    if analysis.epidemic or not model.infected or analysis.r0.period:
        return []
    if not endemic and (analysis.r0.value or 0) > 1:
        if hosts_run_down(model):
            return ["No endemic state was found. Cases leave for good and are not replaced, so the hosts run down."]
        return ["No endemic state was found. With R0 above 1, the search may have missed one."]
    if not endemic:
        ending = ", and from this start the disease dies out" if settles_there(analysis) else ""
        return [f"No endemic state was found{ending}."]
    if len(endemic) > 1:
        levels = [f"{readable(_infected(model, each))} ({_verdict(each)})" for each in endemic]
        return [f"There are {len(endemic)} endemic states, in which the infected number {listed(levels, most=5)}."]
    (only,) = endemic
    if only.dimension:
        return [f"Its endemic states make a {_figure(only)}."]
    level = f"{readable(_infected(model, only))} infected"
    # Virions or spores, which arise from nowhere, cannot be counted in with their hosts.
    if all(flow.source or flow.target not in model.infected for flow in model.flows):
        people = sum(size for name in model.shown if math.isfinite(size := only.state[name]))
        share = f"{percent(_infected(model, only) / people)} infected" if people else level
        level = f"{level} of {readable(people)}" if people >= 50 else share  # so few are shares or densities
    if not only.stable:
        return [
            f"Its endemic state, with {level}, is {'unstable' if only.stable is False else 'of unknown stability'}."
        ]
    prose = f"It settles at {level}" if settles_there(analysis) else f"It has a stable endemic state, with {level}"
    if only.period and only.damping_time and only.period < math.pi * only.damping_time:
        prose += f", after waves that come about {duration(model, only.period)} apart"
    return [f"{prose}."]


def _infected(model: Model, equilibrium: Equilibrium) -> float:
    return sum(equilibrium.state[name] for name in model.infected)


def _verdict(equilibrium: Equilibrium) -> str:
    return {True: "stable", False: "unstable", None: "undetermined"}[equilibrium.stable]


def _figure(equilibrium: Equilibrium) -> str:
    return {1: "line", 2: "surface"}.get(equilibrium.dimension, f"set of {equilibrium.dimension} dimensions")


def _formulas(model: Model, equilibrium: Equilibrium, pen: Pen) -> list[Block]:
    blocks, formula = list[Block](), equilibrium.formula
    if equilibrium.dimension:
        along = listed(f"`{name}`" for name in model.shown_for(equilibrium.along))
        blocks.append(
            Paragraph(f"This is one point of a {_figure(equilibrium)} of equilibria, along which {along} can vary.")
        )
    for name, rate in list(equilibrium.accumulating.items())[:3]:
        blocks.append(Paragraph(f"`{name}` goes on filling, by {readable(rate)} {per_time(model)}."))
    if formula is None:
        return (
            [*blocks, Paragraph(f"There is no formula, because {equilibrium.no_formula}.")] if pen.is_full else blocks
        )
    lines = [pen.line(name, x) for name, x in formula.items() if x != 0 and str(x) != name]
    blocks += [Formula(lines)] if lines else []
    words: Words = []
    if equilibrium.root:
        words += ["Here ", pen.math(equilibrium.root[0]), " is a root of ", pen.math(equilibrium.root[1], 0), ". "]
    if equilibrium.condition is not None and equilibrium.condition.args:
        tests = [equilibrium.condition] if equilibrium.condition.is_Relational else equilibrium.condition.args
        words += ["It exists when ", *pen.joined(map(pen.math, tests)), ". "]
    elif equilibrium.root:
        words.append("It exists where that root is real and no compartment is negative. ")
    words += pen.assuming(equilibrium.assuming) if equilibrium.assuming and lines else []
    return [*blocks, Paragraph(words)] if words else blocks


def _stability(model: Model, equilibrium: Equilibrium, pen: Pen) -> list[Block]:
    verdict, shape, roots = _verdict(equilibrium), equilibrium.shape, equilibrium.eigenvalues
    if equilibrium.stable is None:
        prose = (
            sentence(equilibrium.reason)
            if equilibrium.dimension
            else f"Its stability is undetermined: {equilibrium.reason}."
        )
    else:
        prose = f"It is {verdict}{f', a {shape}' if shape else ''}: {equilibrium.reason}."
    if len(roots):
        shown = [_complex(root) for root in roots if root.imag >= 0]
        is_whole = len(shown) <= _MOST_EIGENVALUES and not model.has_delays
        kind = "characteristic roots" if model.has_delays else "eigenvalues"
        title = kind.capitalize() if is_whole else f"Rightmost {kind}"
        prose += f" {title}: {', '.join(shown if is_whole else shown[:4])}."
    if equilibrium.period and (equilibrium.kind == "endemic" or not model.ages):
        prose += f" Small oscillations have a period of {duration(model, equilibrium.period)}"
        damping = equilibrium.damping_time
        prose += (
            f", and {'shrink' if damping > 0 else 'grow'} by the factor e in {duration(model, abs(damping))}."
            if damping
            else "."
        )
    blocks: list[Block] = [Paragraph(prose)]
    if pen.is_full and equilibrium.characteristic:
        blocks += _characteristic(equilibrium, equilibrium.characteristic, pen)
    return blocks


def _complex(root: complex) -> str:
    return readable(root.real) + (f" ± {readable(root.imag)}i" if root.imag else "")


def _characteristic(equilibrium: Equilibrium, found: Characteristic, pen: Pen) -> list[Block]:
    blocks: list[Block] = []
    if found.jacobian.rows <= _LARGEST_MATRIX:
        words = f"The Jacobian in {listed(equilibrium.coordinates)}, where a compartment stands for its steady value:"
        blocks += [Paragraph(words), Formula([pen.matrix("J", found.jacobian)])]
    if not found.factors:
        return blocks
    powers, parts = Counter(pen.polynomial(factor, found.variable) for factor in found.factors), []
    for part, power in powers.items():
        part = pen.bracketed(part) if " " in part and len(found.factors) > 1 else part
        parts.append(pen.power(part, power) if power > 1 else part)
    lines = [(f"p({pen.of(found.variable)})", pen.either(r"\,", "*").join(parts))]
    lines += [pen.line(symbol, value) for symbol, value in found.coefficients.items()]
    blocks += [Paragraph("Its characteristic polynomial:"), Formula(lines)]
    roots = "its roots but for zero" if found.zeros else "all its roots"
    tests = [test for test in found.conditions if test.args]
    if len(tests) < len(found.conditions):
        return [*blocks, Paragraph("One of the Routh–Hurwitz conditions fails at all values, so it is never stable.")]
    if not tests:
        return [
            *blocks,
            Paragraph(
                f"The Routh–Hurwitz conditions hold wherever this state exists, so {roots} have negative real parts."
            ),
        ]
    lead = f"By Routh and Hurwitz, {roots} have negative real parts exactly when"
    if len(tests) == 1:
        return [*blocks, Paragraph([f"{lead} ", pen.math(tests[0]), "."])]
    items: list[Math] = [pen.math(test) for test in tests]
    return [*blocks, Paragraph(f"{lead} all of these hold:"), Items(items)]
