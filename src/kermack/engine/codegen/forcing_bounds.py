"""Whether a stretch of time resolves a System's forcing, by interval arithmetic.

Error control knows a rate only at the stages of a step, and nothing of a bump between two of them. Sums and products of
low degree make no such bump. It takes a function whose argument runs through that function's own scale, so each is held
to it: a wave to a radian, an exponential or a high power to a few e-folds, and the argument of a divisor, a root or a
logarithm to a few e-folds of its distance from 0. Some stage then sees a fair share of any bump, and error control does
the rest.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

from kermack.engine.codegen.event_bounds import StretchBounds
from kermack.engine.system import System
from kermack.expressions import add, call, derivative, multiply, negate, number, subtract
from kermack.expressions.dependencies import dependencies, dependents
from kermack.expressions.intervals import Range
from kermack.expressions.nodes import ONE, ZERO, Call, Expr, Name, Number, Weighted, is_step

_RADIANS, _E_FOLDS = ONE, number(3)
_TAIL_SHARE = number(0.25)  # of the e-folds that are left to where a function turns or levels off
_FLOAT_E_FOLDS = number(700)  # beyond these a number is as good as 0 or infinite
_LOW_DEGREE = 4
_ROUNDING, _ROUNDED = number(1e-15), (number(1 - 1e-15), number(1 + 1e-15))

Gates = tuple[Expr, ...]


def _has_scale(node: Call) -> bool:
    """Whether the function can make a bump: it is neither of low degree, nor a step, which is located as an event."""
    if node.op == "^" and isinstance(exponent := node.args[1], Number):
        return not 1 <= exponent.value <= _LOW_DEGREE
    return node.op not in ("+", "*", "neg", "if", "and", "or") and not is_step(node)


class SystemForcing:
    """The nonlinear `functions` of time in a System's rates and tests, each with the gates that shut it off at 0.

    A clock, which is a state whose rate reads no state that moves, counts as time. `states` are the moving states that
    the functions and their gates read.
    """

    def __init__(self, system: System) -> None:
        self._definitions = definitions = dict(system.definitions)
        moving = [state.name for state in system.states if state.rate != ZERO]
        unforeseen = {*moving, *(delay.register for delay in system.delays)}
        self._unforeseen = unforeseen.union(dependents(definitions, unforeseen))
        clocks = [x.name for x in system.reported if x.rate != ZERO and self._unforeseen.isdisjoint(x.rate.names)]
        self.timed = {"t", *clocks, *dependents(definitions, ["t", *clocks])}
        self.functions = self._gated([*(state.rate for state in system.states), *system.state_events])
        read = (name for node, gates in self.functions.items() for expr in (node, *gates) for name in expr.names)
        self._read = dependencies(definitions, read)
        self.states = [name for name in moving if name in self._read]

    def _gated(self, roots: list[Expr]) -> dict[Call, Gates]:
        """The functions under `roots`, with the factors and the tests that stand on every path to each."""
        found: dict[Expr | int, Gates] = {}
        pending: list[tuple[Expr, Gates]] = [(root, ()) for root in roots]
        while pending:
            node, gates = pending.pop()
            key = id(node.args) if isinstance(node, Weighted) else node  # the rows of a matrix share their terms
            if key in found:
                if (gates := tuple(gate for gate in found[key] if gate in gates)) == found[key]:
                    continue
            elif self.timed.isdisjoint(node.names):
                continue
            found[key] = gates
            match node:
                case Name() if node.name in self._definitions:
                    pending.append((self._definitions[node.name], gates))
                case Call(op="*"):
                    own = self._foreseen(*node.args)
                    pending += [(x, (*gates, *(gate for gate in own if gate != x))) for x in node.args]
                case Call(op="if", args=(test, then, otherwise)):
                    sides = (then, test), (otherwise, call("if", test, ZERO, ONE))
                    pending += [(test, gates), *((x, gates + self._foreseen(gate)) for x, gate in sides)]
                case _:
                    pending += [(x, gates) for x in node.args]
        return {node: gates for node, gates in found.items() if isinstance(node, Call) and _has_scale(node)}

    def _foreseen(self, *exprs: Expr) -> Gates:
        return tuple(expr for expr in exprs if expr.names and self._unforeseen.isdisjoint(expr.names))

    def unresolved(self) -> tuple[Expr, dict[str, Expr]]:
        """An expression for how many functions a stretch of `t` and `states` may not resolve, and its definitions."""
        definitions = {name: expr for name, expr in self._definitions.items() if name in self._read}
        bounds = _ForcingBounds(definitions, ["t", *self.states], self.timed)
        return add(*(bounds.doubt(node, gates) for node, gates in self.functions.items())), bounds.definitions


class _ForcingBounds(StretchBounds):
    """The bounds over a stretch, and the scale of each function. `timed` are the names that move with the time."""

    def __init__(self, definitions: Mapping[str, Expr], variables: Sequence[str], timed: set[str]) -> None:
        self._timed = timed
        self._sizes: dict[str, Expr] = {}
        super().__init__(definitions, variables)

    def _range(self, expr: Expr) -> Range:
        match expr:
            case Call(op="sin" | "cos"):
                return self._wave(expr)
            case Call(op="+") if sum(map(self.varies, expr.args)) > 1:
                # Terms that cancel but for rounding must stay in doubt, or only the tiniest steps would pass.
                lows, highs = zip(*(self._product(self.of(term), _ROUNDED) for term in expr.args), strict=True)
                return add(*lows), add(*highs)
        return super()._range(expr)

    def _mean_value_form(self, expr: Expr) -> Range:
        """The same, widened by the rounding of the value that it starts from, whose sign may be chance."""
        low, high = super()._mean_value_form(expr)
        error = self._named(multiply(_ROUNDING, self._term_size(expr)))
        return subtract(low, error), add(high, error)

    def _term_size(self, expr: Expr) -> Expr:
        """The size that `expr` would have if no terms cancelled."""
        match expr:
            case Name() if expr.name in self.definitions and self.varies(expr):
                if expr.name not in self._sizes:
                    self._sizes[expr.name] = self._named(self._term_size(self.definitions[expr.name]))
                return self._sizes[expr.name]
            case Call(op="+" | "*"):
                return expr.with_args(tuple(map(self._term_size, expr.args)))
            case Call(op="neg" | "abs"):
                return self._term_size(expr.args[0])
        return call("abs", expr)

    def _wave(self, expr: Call) -> Range:
        """The exact bounds of a wave. Loose ones would keep steps short all round a trough of `1.0001 + cos(t)`."""
        angles, crest = self.of(expr.args[0]), 0.25 if expr.op == "sin" else 0.0
        ends = [self._named(call(expr.op, angle)) for angle in angles]

        def passes(phase: float) -> Expr:
            turns = (add(multiply(number(1 / math.tau), angle), number(-phase)) for angle in angles)
            return call("<", *(call("floor", x) for x in turns))

        lower = call("if", passes(crest + 0.5), negate(ONE), call("min", *ends))
        return lower, call("if", passes(crest), ONE, call("max", *ends))

    def doubt(self, node: Call, gates: Gates) -> Expr:
        """1 if the function may matter and is not shown to be resolved, as where a bound is not a number; else 0."""
        matters = Call("and", (ONE, *(self.truth(gate)[1] for gate in gates)))
        return self._named(call("if", Call("and", tuple(self._tests(node))), ZERO, matters))

    def _tests(self, node: Call) -> Iterator[Expr]:
        """What must hold for the stretch to resolve this function."""
        x = node.args[0]
        match node.op:
            case "sin" | "cos":
                low, high = self.of(self._enclosed(x))
                yield call("<=", subtract(high, low), _RADIANS)
            case "exp" | "cosh":
                yield self._gradual(self._enclosed(x), x)
            case "tanh":
                yield self._gradual(multiply(number(2), self._enclosed(x)), x)
            case "inv" | "sqrt" | "log":
                yield self._clear_of_zero(x, ONE)
            case "^":
                yield from self._power_tests(*node.args)
            case "abs" | "min" | "max":  # a corner that is no event
                for a, b in combinations((x, ZERO) if node.op == "abs" else node.args, 2):
                    yield self._keeps_sign(self._enclosed(subtract(a, b)))
            case _:
                raise ValueError(f"the engine knows no scale for `{node.op}`")

    def _power_tests(self, base: Expr, exponent: Expr) -> Iterator[Expr]:
        if self.varies(exponent):
            yield from self._tests(Call("exp", (multiply(exponent, call("log", call("abs", base))),)))
            return
        level = multiply(exponent, call("log", call("abs", self._enclosed(base))))
        if not isinstance(exponent, Number) or exponent.value > _LOW_DEGREE:
            yield call("or", call("<=", exponent, number(_LOW_DEGREE)), self._gradual(level, base))
        if not isinstance(exponent, Number) or exponent.value < 1:
            yield call("or", call(">=", exponent, ONE), self._clear_of_zero(base, call("max", ONE, negate(exponent))))

    def _clear_of_zero(self, x: Expr, order: Expr) -> Expr:
        """The test for a singularity of that order where `x` is 0.

        A sum such as `K + t^n` levels off at its steady terms. A factor that is only a state is left to error control.
        """
        while isinstance(x, Name) and x.name in self.definitions:
            x = self.definitions[x.name]
        if (
            isinstance(x, Call)
            and x.op == "*"
            and (timed := [y for y in x.args if not self._timed.isdisjoint(y.names)])
        ):
            x = multiply(*timed)
        terms = x.args if isinstance(x, Call) and x.op == "+" else ()
        steady = add(*(term for term in terms if not self.varies(term)))
        return self._gradual(call("log", call("abs", self._enclosed(x))), x, call("abs", steady), order)

    def _gradual(self, level: Expr, argument: Expr, plateau: Expr = ONE, order: Expr = ONE) -> Expr:
        """Whether `level`, the logarithm of something, changes by only a few e-folds over `order`.

        Far from its `plateau`, if that is not 0, it may change by more while `argument` does not turn. So a tail is
        crossed in steps that grow geometrically, and a trend costs next to nothing.
        """
        low, high = (
            self._named(call("max", negate(_FLOAT_E_FOLDS), call("min", end, _FLOAT_E_FOLDS))) for end in self.of(level)
        )
        origin = call("log", plateau)
        far = call("max", ZERO, subtract(low, origin), subtract(origin, high))
        slack = call("if", self._keeps_sign(derivative(argument, self._slopes)), multiply(_TAIL_SHARE, far), ZERO)
        return call("<=", multiply(order, subtract(high, low)), add(_E_FOLDS, call("if", plateau, slack, ZERO)))

    def _keeps_sign(self, expr: Expr) -> Expr:
        if not self.varies(expr):
            return ONE
        low, high = self.of(expr)
        return call("or", call(">=", low, ZERO), call("<=", high, ZERO))
