"""The equilibria and their local stability, in words."""

import math
from collections import Counter

from kermack.analysis.equilibria import Characteristic, Equilibrium
from kermack.analysis.results import Analysis
from kermack.model import Model
from kermack.views.analysis.pen import MOST_ROWS, Pen, Words, duration, sentence
from kermack.views.output import readable
from kermack.views.sections import Block, Formula, Heading, Items, Math, Paragraph, Section, Table, Text
from kermack.views.words import listed

_GANTMACHER = "Gantmacher (1959). The Theory of Matrices, volume 2, chapter 15: the problem of Routh and Hurwitz."
_MOST_EIGENVALUES = 8
_MOST_SHOWN = 8
_LARGEST_MATRIX = 6


def equilibria_section(analysis: Analysis, pen: Pen) -> Section:
    model, found = analysis.model, analysis.equilibria[:_MOST_SHOWN]
    if not found:
        told = f"No equilibrium is given: {analysis.no_equilibria}."
        return Section("Equilibria", [Paragraph(told)], [told])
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
    is_used = any(e.characteristic and e.characteristic.factors for e in found)
    return Section("Equilibria", blocks, _summary(analysis), [_GANTMACHER] if is_used else [])


def _titles(model: Model, found: tuple[Equilibrium, ...]) -> list[str]:
    kinds = [e.kind.capitalize() if model.infected else "Steady" for e in found]
    counts = Counter(kinds)
    return [f"{kind} {kinds[: i + 1].count(kind)}" if counts[kind] > 1 else kind for i, kind in enumerate(kinds)]


def _summary(analysis: Analysis) -> list[Text]:
    model, endemic = analysis.model, [e for e in analysis.equilibria if e.kind == "endemic"]
    if analysis.epidemic or not model.infected:
        return []
    if not endemic:
        return ["No endemic state was found."] if (analysis.r0.value or 2) > 1 else ["It has no endemic state."]
    if len(endemic) > 1:
        levels = [f"{readable(_infected(model, e))} ({_verdict(e)})" for e in endemic]
        return [f"There are {len(endemic)} endemic states, in which the infected number {listed(levels, most=5)}."]
    (only,) = endemic
    if only.dimension:
        return [f"Its endemic states make a {_figure(only)}."]
    people = sum(only.state[name] for name in model.compartments if math.isfinite(only.state.get(name, math.inf)))
    is_one_kind = all(model.flows[i].source for i in model.new_infections) and all(
        flow.source or flow.target not in model.infected for flow in model.flows
    )  # and not cells counted together with virions
    level = f"{readable(_infected(model, only))} infected" + (f" of {readable(people)}" if is_one_kind else "")
    if only.stable is None:
        return [f"Its endemic level is {level}."]
    if not only.stable:
        return [f"Its endemic state, with {level}, is unstable."]
    waves = only.period and only.damping_time and only.period < 2 * math.pi * only.damping_time
    return [
        f"It has a stable endemic state, with {level}"
        + (f", approached in waves {duration(model, only.period or 0)} apart." if waves else ".")
    ]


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
    for name in list(equilibrium.accumulating)[:3]:
        blocks.append(
            Paragraph(
                f"`{name}` goes on filling, by {readable(equilibrium.accumulating[name])} per {model.time_unit or 'unit of time'}."
            )
        )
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
    words += pen.assuming(equilibrium.assuming) if equilibrium.assuming and lines else []
    return [*blocks, Paragraph(words)] if words else blocks


def _stability(model: Model, equilibrium: Equilibrium, pen: Pen) -> list[Block]:
    verdict, shape, roots = _verdict(equilibrium), equilibrium.shape, equilibrium.eigenvalues
    if equilibrium.stable is None:
        told = (
            sentence(equilibrium.reason)
            if equilibrium.dimension
            else f"Its stability is undetermined: {equilibrium.reason}."
        )
    else:
        told = f"It is {verdict}{f', a {shape}' if shape else ''}: {equilibrium.reason}."
    if len(roots):
        shown = [_complex(root) for root in roots if root.imag >= 0]
        is_whole = len(shown) <= _MOST_EIGENVALUES and not model.has_delays
        kind = "characteristic roots" if model.has_delays else "eigenvalues"
        told += f" {kind.capitalize() if is_whole else f'Rightmost {kind}'}: {', '.join(shown[: _MOST_EIGENVALUES if is_whole else 4])}."
    if equilibrium.period and (equilibrium.kind == "endemic" or not model.ages):
        told += f" Small oscillations have a period of {duration(model, equilibrium.period)}"
        damping = equilibrium.damping_time
        told += (
            f", and {'shrink' if damping > 0 else 'grow'} by the factor e in {duration(model, abs(damping))}."
            if damping
            else "."
        )
    blocks: list[Block] = [Paragraph(told)]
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
    parts = [pen.polynomial(factor, found.variable) for factor in found.factors]
    if len(parts) > 1:
        parts = [pen.bracketed(part) if " " in part else part for part in parts]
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
