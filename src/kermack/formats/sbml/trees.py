"""Our expressions as libSBML's syntax trees."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

from kermack.errors import InputError
from kermack.expressions import ONE, TIME, ZERO, Call, Expr, Lookup, Name, Number, Weighted, add, call, multiply, number
from kermack.expressions.operators import OPERATORS
from kermack.formats.sbml.document import libsbml
from kermack.formats.sbml.mathml import OPPOSITE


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
