"""The notation of an analysis: LaTeX for a report and plain text for a terminal, so that it is worded only once."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from kermack.views.render.blocks import Block, Formula, Math, Paragraph
from kermack.views.render.math import tex
from kermack.views.render.output import formula_text, readable

Words = list[str | Math]

MOST_ROWS = 30


@dataclass(frozen=True)
class Notation:
    """A writer of mathematics, in LaTeX if `is_tex` and otherwise in the model language."""

    is_tex: bool
    is_full: bool  # with the workings, and not only the answers

    def of(self, thing: Any) -> str:
        """A name, a number or a SymPy formula in this notation."""
        if self.is_tex:
            return tex(thing)
        if thing is None or isinstance(thing, str):
            return thing or ""
        return readable(thing) if isinstance(thing, float | int) else formula_text(thing)

    def math(self, *equals: Any) -> Math:
        """An inline formula: the `chain` of these things."""
        return Math(self.chain(*equals))

    def line(self, left: Any, *right: Any) -> tuple[str, str]:
        """A line of a `Formula`: `left`, and the `chain` of what it equals."""
        return self.of(left), self.chain(*right)

    def chain(self, *right: Any) -> str:
        """Equal things joined by `=`, leaving out None and any that would read the same as another."""
        return " = ".join(dict.fromkeys(self.of(thing) for thing in right if thing is not None))

    def either(self, latex: str, plain: str) -> str:
        """Whichever of the two spellings this notation uses."""
        return latex if self.is_tex else plain

    def rate(self, name: str) -> str:
        """The time derivative of a compartment."""
        return self.either(rf"\frac{{d{tex(name)}}}{{dt}}", f"{name}'")

    def total(self, weights: Mapping[str, float]) -> str:
        """A weighted sum of compartments, with the middle left out if it is long."""
        terms = [
            (" - " if w < 0 else " + ") + (f"{self.of(abs(w))} " if abs(w) != 1 else "") + self.of(name)
            for name, w in weights.items()
        ]
        if len(terms) > 10:
            terms[3:-1] = [self.either(r" + \cdots", " + ...")]
        return "".join(terms).removeprefix(" + ").strip()

    def matrix(self, name: str, matrix: Any) -> tuple[str, str]:
        """A line of a `Formula` that gives the matrix `name`."""
        if self.is_tex:
            return name, tex(matrix)
        rows = [[self.of(entry) for entry in row] for row in matrix.tolist()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        if sum(widths) > 80:
            widths = [0] * len(widths)
        return name, "\n".join(f"[ {', '.join(map(str.ljust, row, widths))} ]" for row in rows)

    def polynomial(self, expr: Any, x: Any) -> str:
        """A polynomial in `x`, by falling powers."""
        terms = sorted(expr.args, key=lambda term: -term.as_coeff_exponent(x)[1]) if expr.is_Add else [expr]
        written = []
        for term in terms:
            size, power = term.as_coeff_exponent(x)
            is_negative = size.could_extract_minus_sign() and not size.is_Add
            size = -size if is_negative else size
            parts = [] if size == 1 and power else [self.bracketed(self.of(size)) if size.is_Add else self.of(size)]
            parts += [self.of(x**power)] if power else []
            written.append((" - " if is_negative else " + ") + self.either(r"\,", "*").join(parts))
        return "".join(written).removeprefix(" + ")

    def power(self, base: str, power: int) -> str:
        return self.either(f"{{{base}}}^{{{power}}}", f"{base}^{power}")

    def bracketed(self, written: str) -> str:
        return self.either(rf"\left({written}\right)", f"({written})")

    def joined(self, parts: Iterable[Math], last: str = " and ") -> Words:
        """Formulas as a list in prose, with `last` before the final one."""
        found = list(parts)
        glue = [*[", "] * (len(found) - 2), last, ""][-len(found) :]
        return [piece for pair in zip(found, glue, strict=False) for piece in pair if piece]

    def assuming(self, given: Mapping[str, Any]) -> Words:
        """A sentence on the substitutions under which a formula holds."""
        return ["This takes ", *self.joined(self.math(name, value) for name, value in given.items()), "."]


def blocks_of(lines: Sequence[str]) -> list[Block]:
    """Lines of text as blocks: a formula for each indented line, and a paragraph for any other."""
    return [Formula(line.removeprefix("    ")) if line.startswith(" ") else Paragraph(line) for line in lines]
