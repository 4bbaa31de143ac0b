"""Looking up every name, telling parameters from definitions, and limiting their size once written out."""

from collections.abc import Callable, Collection, Iterable
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from kermack.errors import InputError, Place, nearest, suggest
from kermack.expressions import COMPARISONS, Call, Expr, Name, Number, walk
from kermack.expressions.dependencies import dependency_order
from kermack.formats.language.ast import History, Move, Stages, Statement, ValueStatement, expressions_in, of_kind
from kermack.formats.language.tables import Tabled
from kermack.model import Assignment, Event, Flow, is_indexed, start_name


class Extent(NamedTuple):
    """The size of an expression with its names written out."""

    size: int = 1  # nodes, counting repeats
    depth: int = 1
    width: int = 1  # the terms or factors side by side at the top, once brackets are dropped
    lags: int = 0  # within one another


MOST_COMPARTMENTS = 20_000
MOST_WRITTEN_OUT = Extent(depth=200, width=1_000_000, lags=4)  # of a definition, with those it names put in

_LARGEST = 10**308
_MEASURES = ("levels", "terms", "nested lags")  # the depth, width and lags of an Extent, in a message


def extent(expr: Expr, of_name: Callable[[str], Extent | None], known: dict[Expr, Extent]) -> Extent:
    """The Extent of `expr`, given that of each name that will be written out. `known` is the memo."""
    if isinstance(expr, Name):
        return of_name(expr.name) or Extent()
    if expr not in known:
        parts = [extent(arg, of_name, known) for arg in expr.args] or [Extent(0, 0)]
        sizes, depths, widths, lags = zip(*parts, strict=True)
        op = expr.op if isinstance(expr, Call) else ""
        width = sum(widths) if op in ("+", "*", "neg") else 1
        known[expr] = Extent(1 + sum(sizes), 1 + max(depths), width, max(lags) + (op == "lag"))
    return known[expr]


def whole_number(value: float, least: int, most: int, what: str, place: Place | None) -> int:
    """`value` as an integer from `least` to `most`, or an InputError about `what`."""
    if not (least <= value <= most and abs(value - round(value)) < 1e-9):
        raise InputError(f"{what} must be a whole number from {least} to {most:,}, not {value:g}", place)
    return round(value)


def unknown_name(name: str, place: Place | None, known: Collection[str]) -> InputError:
    """The error for a name that is not defined, with the nearest of `known` as its cure."""
    cure = f"Give it a value: `{name} = ...`."
    if not is_indexed(name):
        cure = suggest(name, known) if nearest(name, known) else f"{cure} To multiply names, write `*` between them."
    return InputError(f"`{name}` is not defined", place, cure)


def require_plain(*exprs: Expr, place: Place | None, seen: set[Expr | int] | None = None) -> None:
    """Raise an InputError if `exprs` hold anything that makes sense only over groups."""
    for node in walk(*exprs, seen=seen):
        match node:
            case Call(op="*") | Name():
                pass  # the usual kinds
            case Call(op="label", args=(Name() as quoted,)):
                raise InputError("text in quotes cannot stand here", quoted.place)
            case Call(op="==" | "!="):
                raise InputError(f"`{node.op}` compares only groups", place, "Compare numbers with `<` or `>`.")
            case Call(op="sum" | "integral" | "list") | Tabled():
                cure = "Declare them first: `groups age: child, adult`, or `ages a: 0 to 100`."
                raise InputError("this needs groups or an age to run over", place, cure)
            case Number(value=value) if abs(value.numerator) > _LARGEST * value.denominator:
                raise InputError("the numbers here multiply to more than a computer can hold", place)


class Scope:
    """The names of one model. Making it finds every name that is unknown, taken twice or out of place."""

    def __init__(
        self, statements: list[Statement], compartments: tuple[str, ...], model_name: str, totals: Iterable[str]
    ) -> None:
        self.compartments, self.totals = compartments, frozenset(totals)
        if not self.compartments:
            cure = "Add a flow, such as `S -> I : beta*S*I`, or an equation."
            raise InputError(f"{model_name} has no compartments", cure=cure)
        self.values = {value.name: value for value in of_kind(ValueStatement, statements)}
        self.starts = {start_name(name) for name in self.compartments}
        self.changing = {"t", *self.compartments}
        events = of_kind(Event, statements)
        actions = [action for event in events for action in event.actions]
        flows = [flow for flow in of_kind(Flow, [*statements, *actions]) if flow.name]
        self.flow_names = {name: flow for flow in flows for name in flow.names}

        self._check_declarations()
        known = {*self.changing, *self.values, *self.starts}
        seen: set[Expr | int] = set()
        timed: list[Statement] = []
        for place, line in groupby(statements, attrgetter("place")):  # one walk for all the copies of a line
            written: list[Expr] = []
            for statement in line:
                if type(statement) is Flow:  # of which there are the most
                    written.append(statement.rate)
                    timed += [statement] if "t" in statement.rate.names else ()
                    continue
                timed.append(statement)
                for name in statement.among if isinstance(statement, Move) else ():
                    if name not in known:
                        raise unknown_name(name, place, known)
                if not (isinstance(statement, Move) and statement.kind == "outlet"):
                    written += expressions_in(statement)
            require_plain(*written, place=place, seen=seen)
            for expr in written:
                if not expr.names <= known:
                    raise self._unknown(next(n for n in walk(expr) if isinstance(n, Name) and n.name not in known))

        self.definitions: dict[str, Expr] = {}
        exprs = {name: value.expr for name, value in self.values.items()}
        for name in dependency_order(exprs, lambda name: self.values[name].place):
            if name in self.starts:
                self.require_fixed(exprs[name], "a starting value", self.values[name].place)
            elif not self.changing.isdisjoint(exprs[name].names):
                self.changing.add(name)
                self.definitions[name] = exprs[name]

        self._check_extents()
        seen = set()
        for statement in timed:
            self._check_times(statement, seen)
        for event in events:
            self._check_event(event)

    def require_fixed(self, expr: Expr, what: str, place: Place | None, but: str = "") -> None:
        """Raise an InputError about `what` if `expr` changes with time, other than through the name `but`."""
        if not (moving := (expr.names & self.changing) - {but}):
            return
        node = next((n for n in walk(expr) if isinstance(n, Name) and n.name in moving), Name("t"))
        cure = f"For its starting value, write `{start_name(node.name)}`." if node.name in self.compartments else ""
        raise InputError(f"{what} cannot depend on `{node.name}`, which changes with time", node.place or place, cure)

    def _check_declarations(self) -> None:
        for name, value in self.values.items():
            if name in self.changing:
                cure = f"For its starting value, write `{start_name(name)} = ...`."
                raise InputError(f"`{name}` is a compartment, so it cannot be given a value", value.place, cure)
            if name.endswith("(0)") and name not in self.starts:
                raise self._unknown(Name(name, value.place))
        for name, flow in self.flow_names.items():
            if name in self.changing or name in self.values or name in self.totals:
                raise InputError(f"`{name}` already names something else", flow.place, "Give the flow another name.")

    def _check_extents(self) -> None:
        extents: dict[str, Extent] = {}
        known: dict[Expr, Extent] = {}
        for name, expr in self.definitions.items():
            own = extents[name] = extent(expr, extents.get, known)
            for what, found, most in zip(_MEASURES, own[1:], MOST_WRITTEN_OUT[1:], strict=True):
                if found > most:
                    cause = f"with the definitions in it written out, `{name}` has more than {most:,} {what}"
                    raise InputError(cause, self.values[name].place)

    def _unknown(self, node: Name) -> InputError:
        name = node.name
        if name.endswith("(0)"):
            bare = name.removesuffix("(0)")
            return InputError(f"`{bare}` is not a compartment", node.place, suggest(bare, self.compartments))
        if name in self.flow_names:
            cure = "Give its rate a definition, and use that in both places."
            return InputError(f"`{name}` is a count of a flow, and cannot stand in an expression", node.place, cure)
        return unknown_name(name, node.place, [*self.values, *self.compartments])

    def _check_times(self, statement: Statement, seen: set[Expr | int]) -> None:
        """Raise an InputError where something that must be constant, such as a delay, changes with time."""
        if isinstance(statement, Stages | History) and statement.compartment not in self.compartments:
            cause = f"`{statement.compartment}` is not a compartment"
            raise InputError(cause, statement.place, suggest(statement.compartment, self.compartments))
        if isinstance(statement, Stages):
            self.require_fixed(statement.count, "the number of stages", statement.place)
        if isinstance(statement, Move) and statement.kind == "stay":
            self.require_fixed(statement.rate, "the length of a stay", statement.place)
        if isinstance(statement, History):
            self.require_fixed(statement.expr, "a history", statement.place, but="t")
        for node in walk(*(expr for expr in expressions_in(statement) if "t" in expr.names), seen=seen):
            if isinstance(node, Call) and node.op == "lag":
                self.require_fixed(node.args[1], "a delay", statement.place)
                if isinstance(past := node.args[0], Name) and past.name not in self.changing:
                    cure = f"To multiply, write `{past.name}*(...)`."
                    raise InputError(f"`{past.name}` is a constant, so it has no past", past.place, cure)
            if isinstance(node, Call) and node.op == "during":
                for edge in node.args:
                    self.require_fixed(edge, "the ends of `during`", statement.place)

    def _check_event(self, event: Event) -> None:
        for time in (event.at, event.every, event.until):
            if time is not None:
                self.require_fixed(time, "the time of an event", event.place)
        if event.when is not None and not self._is_test(event.when):
            raise InputError("`when` needs a comparison", event.place, "For example: `when I > 1000: beta = 0.2`.")
        for action in of_kind(Assignment, event.actions):
            if action.target in self.definitions:
                cause = f"`{action.target}` is a definition, and an event can set only a parameter or a compartment"
                raise InputError(cause, action.place)
            if action.target not in self.values and action.target not in self.compartments:
                raise self._unknown(Name(action.target, action.place))

    def _is_test(self, expr: Expr) -> bool:
        while isinstance(expr, Name) and expr.name in self.values:
            expr = self.values[expr.name].expr
        return isinstance(expr, Call) and expr.op in (*COMPARISONS, "and", "or", "during")
