"""Every operator of the table, through every back end, against plain Python and finite differences."""

import math
from itertools import product

import numpy as np
import pytest
from scipy import sparse

import kermack as km
from kermack.analysis.equilibria.positivity import _Bounds
from kermack.analysis.numerics.autodiff import Tape
from kermack.analysis.symbolic.conversion import Symbolic, value_of
from kermack.expressions import ONE, TIME, ZERO, Call, Name, add, derivative, evaluate, multiply, number, to_text
from kermack.expressions.intervals import IntervalBounds
from kermack.expressions.operators import AT_ZERO, OPERATORS
from kermack.formats.loading import parse_expression
from kermack.model import Flow, Parameter
from kermack.views.render.math import tex

# Each operator at time 0, and its LaTeX. A new operator needs a row here.
REFERENCE = {
    "+": (lambda x, y: x + y, "x + y"),
    "*": (lambda x, y: x * y, "x y"),
    "neg": (lambda x: -x, "-x"),
    "inv": (lambda x: 1 / x, r"\frac{1}{x}"),
    "^": (math.pow, "{x}^{y}"),
    "exp": (math.exp, r"\exp(x)"),
    "log": (math.log, r"\log(x)"),
    "sqrt": (math.sqrt, r"\sqrt{x}"),
    "sin": (math.sin, r"\sin(x)"),
    "cos": (math.cos, r"\cos(x)"),
    "tanh": (math.tanh, r"\tanh(x)"),
    "cosh": (math.cosh, r"\cosh(x)"),
    "abs": (abs, "|x|"),
    "floor": (math.floor, r"\text{floor}(x)"),
    "min": (min, r"\min(x, y)"),
    "max": (max, r"\max(x, y)"),
    "and": (lambda x, y: bool(x and y), r"x \wedge y"),
    "or": (lambda x, y: bool(x or y), r"x \vee y"),
    "<": (lambda x, y: x < y, "x < y"),
    "<=": (lambda x, y: x <= y, r"x \le y"),
    ">": (lambda x, y: x > y, "x > y"),
    ">=": (lambda x, y: x >= y, r"x \ge y"),
    "during": (lambda x, y: x <= 0 < y, r"\text{during}(x, y)"),
    "if": (lambda x, y, z: y if x else z, r"\text{if}(x, y, z)"),
    "pi": (lambda: math.pi, r"\pi"),
    "inf": (lambda: math.inf, r"\infty"),
    "lag": (lambda x, y: x, "x(t - y)"),
    "echo": (lambda x, y: x, "x(t - y)"),
}
DELAYS = ("lag", "echo")
OFF_THE_JUMPS, ON_THE_JUMPS = (-1.7, 0.4, 2.3), (-1.0, 0.0, 2.0)

every_operator = pytest.mark.parametrize("op", OPERATORS)


def variables(op):
    return "xyz"[: OPERATORS[op].arity[0]]


def applied(op):
    return Call(op, tuple(map(Name, variables(op))))


def cases(op, numbers=OFF_THE_JUMPS + ON_THE_JUMPS):
    """The arguments at which Python gives the operator a value, each with that value."""
    for point in product(numbers, repeat=len(variables(op))):
        try:
            yield point, float(REFERENCE[op][0](*point))
        except (ValueError, ZeroDivisionError):
            continue


def named(op, point):
    return {"t": 0.0, **dict(zip(variables(op), point, strict=True))}


def model_of(values, rates=(ZERO,)):
    """A model in which `X0`, `X1`, ... grow at these rates, with nothing simplified."""
    names = tuple(f"X{i}" for i in range(len(rates)))
    return km.Model(
        compartments=names,
        flows=tuple(Flow(None, name, rate) for name, rate in zip(names, rates, strict=True)),
        parameters={name: Parameter(number(value)) for name, value in values.items() if name != "t"},
        starts=dict.fromkeys(names, Parameter(ZERO)),
        signed=frozenset(names),
    )


def on_tape(op, points):
    """The values and the gradients at these points."""
    names = variables(op)
    tape, points = Tape([applied(op)], list(names), {}), np.reshape(points, (len(points), len(names)))
    leaves = tape.leaves({"t": 0.0})
    gradients = tape.jacobian(leaves, points, sparse.csr_array([[1.0]]))[:, 0] if names else points
    return tape.values(leaves, points)[:, 0], gradients


def symbolic_gradient(op, point):
    return [evaluate(derivative(applied(op), {name: ONE}), named(op, point)) for name in variables(op)]


def test_every_operator_has_a_reference():
    assert REFERENCE.keys() == OPERATORS.keys()


@every_operator
def test_numpy_and_the_tape(op):
    points, expected = zip(*cases(op), strict=True)
    np.testing.assert_allclose(evaluate(applied(op), named(op, np.transpose(points))), expected, rtol=1e-14)
    np.testing.assert_allclose([evaluate(applied(op), named(op, point)) for point in points], expected, rtol=1e-14)
    np.testing.assert_allclose(on_tape(op, points)[0], expected, rtol=1e-14)
    if op != "during":
        np.testing.assert_allclose([OPERATORS[op].function(*point) for point in points], expected, rtol=1e-14)


@every_operator
def test_derivatives_agree_with_central_differences(op):
    function = REFERENCE[op][0]
    for point, _ in cases(op, OFF_THE_JUMPS):
        if len(set(point)) == len(point):
            steps = 1e-6 * np.eye(len(point))
            expected = [(float(function(*point + h)) - float(function(*point - h))) / 2e-6 for h in steps]
            np.testing.assert_allclose(symbolic_gradient(op, point), expected, rtol=1e-7, atol=1e-9)


@every_operator
def test_symbolic_and_numeric_derivatives_agree_even_at_ties_and_corners(op):
    points, values = zip(*cases(op), strict=True)
    symbolic = np.array([symbolic_gradient(op, point) for point in points])
    finite = np.isfinite(symbolic)
    np.testing.assert_allclose(on_tape(op, points)[1][finite], symbolic[finite], rtol=1e-13)
    if rule := OPERATORS[op].numeric_derivative:
        with np.errstate(divide="ignore"):
            np.testing.assert_allclose(rule(np.array(values), np.ravel(points)), symbolic[:, 0], rtol=1e-13)
    else:
        assert len(variables(op)) != 1 or not symbolic.any()


@every_operator
def test_the_range_and_the_monotonicity_hold(op):
    operator = OPERATORS[op]
    found = dict(cases(op))
    assert all(operator.range[0] <= value <= operator.range[1] for value in found.values())
    inside = [point for point in found if all(operator.domain[0] <= x <= operator.domain[1] for x in point)]
    order = {"increasing": np.positive, "decreasing": np.negative, "even": np.abs}.get(operator.monotonicity)
    for a, b in product(inside, inside) if order else ():
        assert found[a] <= found[b] or not (order(a) <= order(b)).all()


@every_operator
def test_what_is_marked_smooth_has_no_jump_or_corner(op):
    function, bends = REFERENCE[op][0], []
    for point, value in cases(op, ON_THE_JUMPS if op not in ("^", "sqrt") else (0.5, 2.0)):
        steps = 1e-4 * np.eye(len(point))
        bends += [abs(float(function(*point + h)) + float(function(*point - h)) - 2 * value) for h in steps]
    if op not in (*DELAYS, "inf"):
        assert OPERATORS[op].is_smooth == (max(bends, default=0) < 1e-6)


def test_the_simplifications_at_zero_are_true():
    assert all(evaluate(value, {}) == REFERENCE[op][0](0.0) for op, value in AT_ZERO.items())
    assert AT_ZERO.keys() >= {"exp", "cos", "cosh", "sin", "tanh", "sqrt", "abs"}
    assert AT_ZERO.keys().isdisjoint({"log", "floor", "inv"})


def test_llvm():
    """One compiled model has a flow for each operator. The delays are run in `test_llvm_delays`."""
    ops = [op for op in OPERATORS if op not in DELAYS]
    rates = [Call(op, tuple(Name(f"{name}{i}") for name in variables(op))) for i, op in enumerate(ops)]
    rates[ops.index("inf")] = Call("min", (Name("big"), Call("inf")))
    tables = [[((), 1e9)] if op == "inf" else list(cases(op, (-1.7, 0.0, 0.4, 2.0))) for op in ops]
    for k in range(16):
        chosen = [table[k * (5 if len(table) > 16 else 1) % len(table)] for table in tables]
        values = {f"{name}{i}": x for i, (point, _) in enumerate(chosen) for name, x in zip("xyz", point, strict=False)}
        final = km.simulate(model_of({**values, "big": 1e9}, rates), 0.25).final
        expected = {op: pytest.approx(value, rel=1e-9, abs=1e-12) for op, (_, value) in zip(ops, chosen, strict=True)}
        assert {op: 4 * final[f"X{i}"] for i, op in enumerate(ops)} == expected


def test_llvm_delays():
    """With X0 = t, the lag is max(t - 1, 0), and the echo of 1 + X0 is t from t = 1 on."""
    rates = [ONE, Call("lag", (Name("X0"), ONE)), Call("echo", (add(ONE, Name("X0")), ONE))]
    final = km.simulate(model_of({}, rates), 3).final
    assert (final["X1"], final["X2"]) == pytest.approx((2, 4), rel=1e-6)


@every_operator
def test_sympy(op):
    for point, expected in cases(op, (-1.7, 0.0, 2.0)):
        model = model_of(named(op, point))
        assert value_of(Symbolic(model).of(applied(op)), model.values) == pytest.approx(expected, rel=1e-14)


@every_operator
def test_sbml(op):
    libsbml = pytest.importorskip("libsbml")
    from kermack.formats.sbml.mathml import MathReader, Unsupported, tree

    if op == "inf":  # the engine's own, which no model's text can hold
        with pytest.raises(km.InputError, match="no way to write `inf`"):
            tree(applied(op), {})
        return
    written = tree(applied(op), {name: name for name in "xyz"})
    read = MathReader(None, Name, Unsupported).formula(
        libsbml.readMathMLFromString(libsbml.writeMathMLToString(written))
    )
    for point, expected in cases(op):
        expected = 0 if op == "echo" and point[1] > 0 else expected  # nothing has echoed yet at time 0
        assert evaluate(read, named(op, point)) == pytest.approx(expected, rel=1e-14)


@every_operator
def test_latex(op):
    def bare(text):
        return text.replace(r"\left", "").replace(r"\right", "").replace(r"\,", "").replace(r"\!", "").replace(" ", "")

    assert bare(tex(applied(op))) == bare(REFERENCE[op][1])


@pytest.mark.parametrize("op", [op for op in OPERATORS if op != "inf"])
def test_the_language_reads_what_it_prints(op):
    read = parse_expression(to_text(applied(op)), "test")
    for point, expected in cases(op):
        assert evaluate(read, named(op, point)) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("op", [op for op, operator in OPERATORS.items() if operator.keyword])
def test_the_language_checks_the_arity_and_reserves_the_name(op):
    fewest, most = OPERATORS[op].arity
    with pytest.raises(km.InputError, match=f"`{op}` takes {fewest} argument"):
        parse_expression(f"{op}({', '.join(['1'] * (most + 1))})", "test")
    if OPERATORS[op].keyword == "reserved":
        with pytest.raises(km.InputError, match="is taken by the language"):
            km.parse(f"X -> : X\n{op} = 1")
    else:
        assert km.parse(f"X -> : {op}*X\n{op} = 3").values[op] == 3


@every_operator
@pytest.mark.parametrize("low", [-2.0, 0.25])
def test_interval_arithmetic_encloses_the_values(op, low):
    """Each argument is `low + min(X0, 3)` for a compartment X0, and so runs from `low` to `low + 3`."""
    model = km.parse("X0 -> : X0")
    argument = add(number(low), Call("min", (Name("X0"), number(3))))
    least, most = _Bounds(model).of(Call(op, (argument,) * len(variables(op))))
    assert all(least - 1e-12 <= value <= most + 1e-12 for _, value in cases(op, (low + np.arange(7) / 2).tolist()))


# A stochastic run makes `during` an event, and has no delays.
@pytest.mark.parametrize("op", [op for op in OPERATORS if variables(op) and op not in (*DELAYS, "during")])
@pytest.mark.parametrize("low", [-2.0, 0.25])
def test_the_bounds_on_a_rate_enclose_it_over_a_step(op, low):
    """The arguments are lines in t, over a step from 0 to 1. A power's base and a logical argument are not negative."""
    low = abs(low) if op in ("^", "and", "or") else low
    lines = [(low, 3.0), (2.5, -2.0), (-1.0, 0.5)][: len(variables(op))]
    bounds = IntervalBounds({}, {"t": (ZERO, ONE)})
    ends = bounds.of(Call(op, tuple(add(number(a), multiply(number(b), TIME)) for a, b in lines)))
    values = {}
    for name, expr in bounds.definitions.items():
        values[name] = evaluate(expr, values)
    least, most = (evaluate(end, values) for end in ends)
    points = [[a + b * t for a, b in lines] for t in np.linspace(0, 1, 41).tolist()]
    inside = [point for point in points if point[0] > OPERATORS[op].domain[0]]
    assert all(least - 1e-12 <= REFERENCE[op][0](*point) <= most + 1e-12 for point in inside)
