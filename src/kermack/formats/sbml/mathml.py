"""libSBML's syntax trees as our expressions, and our expressions as its trees."""

import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from itertools import chain, pairwise
from typing import Any

from kermack.errors import InputError
from kermack.expressions.algebra import add, call, divide, multiply, negate, number, subtract
from kermack.expressions.nodes import ONE, TIME, ZERO, Call, Expr, Lookup, Name, Number, Weighted
from kermack.expressions.operators import OPERATORS
from kermack.formats.sbml.document import libsbml

MOST_NODES = 20_000  # in one formula, with its functions written out
MOST_DEPTH = 90

_SAME = {operator.mathml: op for op, operator in OPERATORS.items() if operator.mathml}
OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "and": "or", "or": "and"}


class Unsupported(Exception):
    """A construct that cannot be translated. The message says what, and the caller adds where."""


def opposite(test: Expr) -> Expr:
    """The logical negation of `test`."""
    if isinstance(test, Call) and test.op in OPPOSITE:
        return Call(OPPOSITE[test.op], tuple(map(opposite, test.args)) if test.op in ("and", "or") else test.args)
    return call("<=", call("abs", test), ZERO)


def _equal(a: Expr, b: Expr) -> Expr:
    return Call("and", (call(">=", a, b), call("<=", a, b)))


def _whole_part(x: Expr) -> Expr:
    return call("if", call("<", x, ZERO), negate(call("floor", negate(x))), call("floor", x))


def _piecewise(*args: Expr) -> Expr:
    result = args[-1] if len(args) % 2 else divide(ONE, ZERO)  # where no piece holds, SBML has no value
    for value, test in reversed(list(zip(args[::2], args[1::2], strict=False))):
        result = call("if", test, value, result)
    return result


_BUILT: dict[str, Callable[..., Expr]] = {
    "MINUS": lambda a, b=None: negate(a) if b is None else subtract(a, b),
    "DIVIDE": lambda a, b: Call("*", (a, Call("inv", (b,)))) if b != ONE else a,
    "FUNCTION_POWER": lambda a, b: call("^", a, b),
    "FUNCTION_ROOT": lambda n, x: call("sqrt", x) if n == number(2) else call("^", x, divide(ONE, n)),
    "FUNCTION_LOG": lambda base, x: divide(call("log", x), call("log", base)),
    "FUNCTION_TAN": lambda x: divide(call("sin", x), call("cos", x)),
    "FUNCTION_COT": lambda x: divide(call("cos", x), call("sin", x)),
    "FUNCTION_SEC": lambda x: divide(ONE, call("cos", x)),
    "FUNCTION_CSC": lambda x: divide(ONE, call("sin", x)),
    "FUNCTION_SINH": lambda x: multiply(call("tanh", x), call("cosh", x)),
    "FUNCTION_SECH": lambda x: divide(ONE, call("cosh", x)),
    "FUNCTION_COTH": lambda x: divide(ONE, call("tanh", x)),
    "FUNCTION_CEILING": lambda x: negate(call("floor", negate(x))),
    "FUNCTION_QUOTIENT": lambda a, b: _whole_part(divide(a, b)),
    "FUNCTION_REM": lambda a, b: subtract(a, multiply(b, _whole_part(divide(a, b)))),
    "FUNCTION_PIECEWISE": _piecewise,
    "FUNCTION_DELAY": lambda past, lag: Call("lag", (past, lag)),
    "RELATIONAL_EQ": lambda *args: Call("and", tuple(part for pair in pairwise(args) for part in _equal(*pair).args)),
    "RELATIONAL_NEQ": lambda a, b: opposite(_equal(a, b)),
    "LOGICAL_NOT": opposite,
    "LOGICAL_XOR": lambda a, b: Call("or", (Call("and", (a, opposite(b))), Call("and", (opposite(a), b)))),
    "LOGICAL_IMPLIES": lambda a, b: Call("or", (opposite(a), b)),
    "CONSTANT_E": lambda: Call("exp", (ONE,)),
    "CONSTANT_TRUE": lambda: ONE,
    "CONSTANT_FALSE": lambda: ZERO,
    "NAME_TIME": lambda: TIME,
    "NAME_AVOGADRO": lambda: number(6.02214179e23),
}


class MathReader:
    """A reader of MathML. `symbol` gives the expression for an id, and `rate_of` that for its rate of change."""

    def __init__(self, model: Any, symbol: Callable[[str], Expr], rate_of: Callable[[str], Expr]) -> None:
        self.library, self.model, self.symbol, self.rate_of = libsbml(), model, symbol, rate_of
        self.kinds = {getattr(self.library, f"AST_{name}"): name for name in (*_SAME, *_BUILT)}

    def formula(self, node: Any, local: Mapping[str, Expr] | None = None) -> Expr:
        """`node` as an expression, with function definitions written out. `local` names hide the model's."""
        if node is None:
            raise Unsupported("its formula is missing")
        self._left = MOST_NODES
        return self._read(node, local or {}, 0)

    def _read(self, node: Any, local: Mapping[str, Expr], depth: int) -> Expr:
        self._left -= 1
        if self._left < 0 or depth > MOST_DEPTH:
            raise Unsupported(f"its formula has over {MOST_NODES:,} parts or {MOST_DEPTH} levels, or calls itself")
        library, kind = self.library, node.getType()
        if node.isNumber():
            return _number(node)
        if kind == library.AST_NAME:
            found = local.get(node.getName()) or self.symbol(node.getName())
            self._left -= _size(found, MOST_NODES) if found.args else 0
            return found
        if self._is_rate_of(node) and node.getChild(0).getName() not in local:
            return self.rate_of(node.getChild(0).getName())
        args = [self._read(child, local, depth + 1) for child in self._children(node)]
        if kind == library.AST_FUNCTION:
            function = self.model.getFunctionDefinition(node.getName())
            if function is None or function.getBody() is None or function.getNumArguments() != len(args):
                raise Unsupported(f"it calls `{node.getName()}`, which is not defined for {len(args)} arguments")
            if "sbml.org/annotations/distribution" in function.getAnnotationString():
                raise Unsupported(f"the function `{node.getName()}` draws random numbers")
            bound = {function.getArgument(i).getName(): arg for i, arg in enumerate(args)}
            return self._read(function.getBody(), bound, depth + 1)
        if kind not in self.kinds:
            raise Unsupported(f"it uses the function `{node.getName()}`")
        if not node.hasCorrectNumberArguments() or (self.kinds[kind] == "LOGICAL_XOR" and len(args) != 2):
            raise Unsupported(f"it gives `{node.getName() or node.getOperatorName()}` {len(args)} arguments")
        return _applied(self.kinds[kind], args)

    def _is_rate_of(self, node: Any) -> bool:
        """Whether `node` is `rateOf`, or the annotated function that COPASI wrote before SBML had the symbol."""
        if node.getNumChildren() != 1 or node.getChild(0).getType() != self.library.AST_NAME:
            return False
        if node.getType() != self.library.AST_FUNCTION:
            return node.getType() == self.library.AST_FUNCTION_RATE_OF
        function = self.model.getFunctionDefinition(node.getName())
        return function is not None and "wiki/Derivative" in function.getAnnotationString()

    def _children(self, node: Any) -> list[Any]:
        """The arguments of `node`, flattened where libSBML holds a long sum or product as a chain of pairs."""
        chains = node.getType() in (self.library.AST_PLUS, self.library.AST_TIMES)
        found, pending = [], [node]
        while pending:
            item = pending.pop()
            if item is node or (chains and item.getType() == node.getType()):
                pending += [item.getChild(i) for i in reversed(range(item.getNumChildren()))]
            else:
                found.append(item)
        return found


def _applied(kind: str, args: list[Expr]) -> Expr:
    if kind in _BUILT:
        return _BUILT[kind](*args)
    op = _SAME[kind]
    if kind.startswith("RELATIONAL") and len(args) > 2:
        return Call("and", tuple(Call(op, pair) for pair in pairwise(args)))
    if op in ("and", "or", "min", "max") and len(args) < 2:
        return args[0] if args else number(op == "and")
    return call(op, *args)


def _size(expr: Expr, most: int) -> int:
    count, pending = 0, [expr]
    while pending and count <= most:
        count += 1
        pending.extend(pending.pop().args)
    return count


def _number(node: Any) -> Expr:
    if node.isRational() and node.getDenominator():
        return divide(number(node.getNumerator()), number(node.getDenominator()))
    if node.getType() == libsbml().AST_REAL_E:  # multiplied out, 1.47e-9 would become 1.4699999999999999e-9
        return finite(float(f"{Decimal(repr(node.getMantissa())):f}e{node.getExponent()}"))
    return finite(node.getValue())


def finite(value: float) -> Expr:
    """`value` as a Number, if it is finite."""
    if not math.isfinite(value):
        raise Unsupported(f"it holds the value {value}")
    return number(value)


def tree(expr: Expr, ids: Mapping[str, str], is_test: bool = False) -> Any:
    """`expr` as libSBML's tree, with each name given its id."""
    library = libsbml()

    def node(kind: str, *children: Any, name: str = "") -> Any:
        made = library.ASTNode(getattr(library, f"AST_{kind}"))
        if name:
            made.setName(name)
        for child in children:
            made.addChild(child)
        return made

    def truth(part: Expr) -> Any:
        if isinstance(part, Call) and part.op == "during":
            return truth(Call("and", (call(">=", TIME, part.args[0]), call("<", TIME, part.args[1]))))
        if isinstance(part, Call) and part.op in OPPOSITE:
            return node(OPERATORS[part.op].mathml, *map(truth if part.op in ("and", "or") else real, part.args))
        return node("RELATIONAL_NEQ", real(part), real(ZERO))

    def real(part: Expr) -> Any:
        match part:
            case Number(value=value):
                made = node("REAL")
                made.setValue(float(value))
                return made
            case Name(name=name):
                return node("NAME_TIME", name="time") if name == "t" else node("NAME", name=ids[name])
            case Weighted():
                return real(add(*(multiply(number(w), x) for w, x in zip(part.weights, part.args, strict=True))))
            case Lookup():
                ends = [truth(call("<", part.args[0], number(knot))) for knot in part.knots[1:]]
                values = [real(number(value)) for value in part.values]
                return node("FUNCTION_PIECEWISE", *chain(*zip(values, ends, strict=False)), values[-1])
            case Call(op="if", args=(test, then, otherwise)):
                return node("FUNCTION_PIECEWISE", real(then), truth(test), real(otherwise))
            case Call(op=op) if op in OPPOSITE or op == "during":
                return real(Call("if", (part, ONE, ZERO)))
            case Call(op="*", args=factors) if below := [x.args[0] for x in factors if _is(x, "inv")]:
                above = [x for x in factors if not _is(x, "inv")]
                return node("DIVIDE", real(multiply(*above)), real(multiply(*below)))
            case Call(op="inv", args=(x,)):
                return node("DIVIDE", real(ONE), real(x))
            case Call(op="neg", args=(x,)):
                return node("MINUS", real(x))
            case Call(op="sqrt", args=(x,)):
                return node("FUNCTION_ROOT", real(number(2)), real(x))
            case Call(op="lag", args=args):
                return node("FUNCTION_DELAY", *map(real, args), name="delay")
            case Call(op="echo", args=args):
                return real(Call("if", (call(">=", TIME, args[1]), Call("lag", args), ZERO)))
            case Call(op=op) if OPERATORS[op].mathml:
                return node(OPERATORS[op].mathml, *map(real, part.args))
        raise InputError(f"SBML has no way to write `{getattr(part, 'op', part)}`")

    return truth(expr) if is_test else real(expr)


def _is(expr: Expr, op: str) -> bool:
    return isinstance(expr, Call) and expr.op == op
