"""A model's equations as a paper would give them: once for all groups, and as a partial equation over an age."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from kermack.expressions import DELAYS, TIME, Call, Expr, Name, Weighted, add, negate, to_text, walk
from kermack.formats.language.ast import Equation, Move, Statement, ValueStatement
from kermack.formats.language.build import statements_of
from kermack.formats.language.indices import join_name, split_name
from kermack.formats.language.tables import Tabled
from kermack.model import Model, roles
from kermack.model.parts import family_name
from kermack.text import printable
from kermack.views.render.math import tex
from kermack.views.render.words import listed

MOST_LINES = 80
_MOST_EXPANDED = 24


@dataclass(frozen=True)
class EquationLine:
    """One displayed equation: a compartment's `change`, a name's `value`, or a `flow` from `left` to `target`."""

    kind: Literal["change", "value", "flow"]
    left: Expr | None
    right: Expr
    age: str = ""
    target: Expr | None = None
    loops: str = ""

    def as_tex(self) -> tuple[str, str]:
        left, target = (r"\emptyset" if end is None else tex(end) for end in (self.left, self.target))
        right = tex(self.right) + "".join(rf"\quad\text{{for }}{tex(word)}" for word in self.loops.split())
        if self.kind != "change":
            return (rf"{left} \to {target}\text{{: rate}}" if self.kind == "flow" else left), right
        if not (self.age and self.left):
            return rf"\frac{{d{left}}}{{dt}}", right
        left = tex(self.left.args[0])
        return " + ".join(rf"\frac{{\partial {left}}}{{\partial {by}}}" for by in ("t", tex(self.age))), right

    def as_text(self) -> tuple[str, str]:
        left, target = ("" if end is None else _text(end) for end in (self.left, self.target))
        right = _text(self.right) + "".join(f" for {word}" for word in self.loops.split())
        if self.kind != "change":
            return (f"rate of {left} -> {target}" if self.kind == "flow" else left), right
        left = left.partition("(")[0]
        return f"d{left}/dt + d{left}/d{self.age}" if self.age else f"d{left}/dt", right


def equations(model: Model) -> list[EquationLine]:
    """The differential equations, and then the definitions."""
    statements = statements_of(model) if model.groups or model.hidden else []
    moves = [statement for statement in statements if isinstance(statement, Move)]
    if (model.groups or model.ages) and statements and not (model.stages or model.stays) and _are_alike(model, moves):
        return [*_changes(model, moves), *_as_typed(model, statements)]
    if statements and (model.ages or len(model.compartments) > _MOST_EXPANDED):
        return [*(_flow(model, move) for move in moves), *_as_typed(model, statements)]
    changes = [EquationLine("change", Name(name), _shown(model, change)) for name, change in model.equations.items()]
    values = [EquationLine("value", Name(name), _shown(model, value)) for name, value in model.definitions.items()]
    return changes + values


def remarks(model: Model) -> list[str]:
    """Sentences on the groups, ages, stages and fixed delays, which the equations do not show."""
    sentences = [f"`{name}` runs over {listed(labels)}." for name, labels in model.groups.items()]
    for grid in model.ages:
        span = f"from {to_text(grid.low)} to {to_text(grid.high)}, in {grid.count} cells"
        sentences.append(f"`{grid.name}` runs {span}. A compartment that has it is a density over it.")
    stages = model.stages.items()
    counts = {family_name(total): len({part.rpartition(".")[2] for part in parts}) for total, parts in stages}
    sentences += [f"`{name}` is passed through in {count} stages." for name, count in counts.items()]
    stays = dict.fromkeys((roles.whole(model, stay.compartment), to_text(stay.duration)) for stay in model.stays)
    sentences += [
        f"A stay in `{name}` ends after exactly `{length}`. Nobody entered before time 0." for name, length in stays
    ]
    return [printable(text) for text in sentences]


def events(model: Model) -> list[str]:
    """The model's events, as they were typed."""
    typed = (event.place.text.strip() for event in model.user_events if event.place)
    return list(dict.fromkeys(map(printable, typed)))


def _indices(model: Model, end: str | None) -> tuple[str, ...]:
    """The indices of a flow's source or target, with the name of the age in place of `0` or `end`."""
    stem, indices, _ = split_name(end or "")
    ages = [grid.name for grid in model.ages if any(family_name(name) == stem for name in grid.cells)]
    return tuple(ages[0] if ages and index in ("0", "end") else index for index in indices)


def _are_alike(model: Model, moves: Sequence[Move]) -> bool:
    """Whether every flow runs over all of a compartment's groups, so that one equation serves for them all."""
    axes = {*model.groups, *(grid.name for grid in model.ages)}
    shapes: dict[str, tuple[str, ...]] = {}
    for move in moves:
        for end in filter(None, (move.source, move.target)):
            indices, stem = _indices(model, end), family_name(end)
            is_whole = bool(indices) == (stem in model.totals) and len(axes.intersection(indices)) == len(indices)
            if move.loops or move.reaction or not is_whole or shapes.setdefault(stem, indices) != indices:
                return False
    return True


def _changes(model: Model, moves: Sequence[Move]) -> Iterator[EquationLine]:
    """One differential equation for each family of compartments, and its boundary condition if it has an age."""
    ages = {grid.name for grid in model.ages}
    terms: dict[str, list[Expr]] = {}
    entering: dict[str, list[Expr]] = {}
    for name in (end for move in moves for end in (move.source, move.target) if end):
        terms.setdefault(join_name(family_name(name), _indices(model, name)), [])
    for is_gain in (True, False):
        for move in moves:
            if not (end := move.target if is_gain else move.source) or (move.kind == "outlet" and not is_gain):
                continue
            whole, own = join_name(family_name(end), _indices(model, end)), split_name(end)[1]
            rate = Name(str(move.source)) if move.kind == "outlet" else move.rate
            for axis in split_name((move.source if is_gain else move.target) or "")[1]:
                if axis not in own and (axis in ages or axis in model.groups):
                    rate = Call("integral" if axis in ages else "sum", (rate, Name(axis), Name(axis)))
            (terms[whole] if whole == end else entering.setdefault(whole, [])).append(rate if is_gain else negate(rate))
    for name, parts in terms.items():
        age = next((index for index in split_name(name)[1] if index in ages), "")
        yield EquationLine("change", _shown(model, Name(name)), _shown(model, add(*parts)), age)
        if age:
            young = join_name(family_name(name), ["0" if index == age else index for index in split_name(name)[1]])
            yield EquationLine("value", _shown(model, Name(young)), _shown(model, add(*entering.get(name, []))))


def _flow(model: Model, move: Move) -> EquationLine:
    source, target = (_shown(model, Name(end)) if end else None for end in (move.source, move.target))
    rate = {"rate": move.rate, "stay": Call("after", (move.rate,)), "outlet": Name(move.source or "")}[move.kind]
    return EquationLine(
        "flow", source, _shown(model, rate), target=target, loops=" ".join(loop.variable for loop in move.loops)
    )


def _as_typed(model: Model, statements: Sequence[Statement]) -> Iterator[EquationLine]:
    """The author's own equations, and the values that are definitions or depend on an age."""
    defined, ages = set(map(family_name, model.definitions)), {grid.name for grid in model.ages}
    for equation in (statement for statement in statements if isinstance(statement, Equation)):
        yield EquationLine("change", Name(equation.compartment), _shown(model, equation.expr))
    for value in (statement for statement in statements if isinstance(statement, ValueStatement)):
        stem, indices, start = split_name(value.name)
        if not start and (stem in defined or ages.intersection(indices)):
            yield EquationLine("value", _shown(model, Name(value.name)), _shown(model, value.expr))


def _shown(model: Model, expr: Expr, ago: Expr | None = None) -> Expr:
    """`expr` for display: an age becomes an argument, a delay moves onto what changes, and a table is only named."""
    if isinstance(expr, Tabled):
        return Name("table")
    if isinstance(expr, Name):
        if ago is not None and (expr.name == "t" or expr.name in model.equations or expr.name in model.definitions):
            return add(expr, negate(ago)) if expr.name == "t" else Call("lag", (expr, ago))
        stem, indices, _ = split_name(expr.name)
        for grid in model.ages:
            if grid.name in (axes := _indices(model, expr.name)):
                at = axes.index(grid.name)
                age = {"0": grid.low, "end": grid.high}.get(indices[at], Name(grid.name))
                when = [TIME] if stem in model.totals else []
                return Call("at", (Name(join_name(stem, indices[:at] + indices[at + 1 :])), *when, age))
        return expr
    if isinstance(expr, Call) and expr.op == "echo" and not any(map(_is_timed, walk(expr.args[0]))):
        return _shown(model, *expr.args)
    if isinstance(expr, Call) and expr.op == "sum" and len(expr.args) == 1:
        aged = [grid.name for grid in model.ages if to_text(expr.args[0]) in grid.cells]
        if aged:
            return Call("integral", (Call("at", (expr.args[0], TIME, Name(aged[0]))), Name(aged[0]), Name(aged[0])))
    return expr.with_args(tuple(_shown(model, arg, ago) for arg in expr.args))


def _is_timed(node: Expr) -> bool:
    return isinstance(node, Call) and node.op in (*DELAYS, "during")


def _text(expr: Expr) -> str:
    def spelled(node: Expr) -> Expr:
        args = tuple(map(spelled, node.args))
        match node:
            case Call(op="at"):
                return Name(f"{to_text(args[0])}({', '.join(map(to_text, args[1:]))})")
            case Call(op="sum" | "integral", args=(_, variable, domain)):
                over = to_text(variable) + (f" in {to_text(domain)}" if variable != domain else "")
                return Name(f"{node.op}({to_text(args[0])} for {over})")
            case Weighted() if len(args) > 8:
                return Name(f"({to_text(Weighted(node.weights[:2], args[:2]))} + ...)")
        return node.with_args(args)

    return printable(to_text(spelled(expr)))
