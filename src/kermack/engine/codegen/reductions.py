"""Reductions over the states in generated code, in the forms that LLVM vectorises."""

import operator
from collections.abc import Callable
from functools import reduce

from kermack.engine.codegen.builder import Code, Four, Operand, Value

Join = Callable[[Value, Value], Value]
Term = Callable[[Operand], Value]


def fold(code: Code, join: Join, term: Term, indices: range, neutral: Operand) -> Value:
    """The reduction of `term(i)` over the indices by `join`, which must be associative and commutative.

    A loop starts from `neutral` and not from the first term, which keeps its vectors aligned.
    """
    if code.unit.unrolled:
        return _unrolled_fold(code, join, term, indices)
    total = code.variable(neutral)
    for i in code.each(indices):
        total.set(join(term(i), total))
    return total.get()


def extreme_passes(code: Code, pick: Join, term: Term, indices: range, test: Callable[[Value], Value]) -> Value:
    """The `test` of the least or greatest term, by `pick`. A loop tests each term, for only that vectorises."""
    if code.unit.unrolled:
        return test(_unrolled_fold(code, pick, term, indices))
    return fold(code, operator.or_, lambda i: test(term(i)), indices, code.truth(False))


def _unrolled_fold(code: Code, join: Join, term: Term, indices: range) -> Value:
    terms = [(isinstance(i, Four), term(i)) for i in code.in_fours(indices)]
    ones = [value for is_four, value in terms if not is_four]
    if fours := [value for is_four, value in terms if is_four]:
        a, b, c, d = map(reduce(join, fours).lane, range(4))
        ones.append(join(join(a, c), join(b, d)))
    return reduce(join, ones)
