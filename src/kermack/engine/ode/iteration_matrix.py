"""The iteration matrix of an implicit method, shift*I - J: its factorisation in a kernel, and what that costs."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from kermack.engine.codegen.builder import Array, Value
from kermack.engine.codegen.system_functions import SystemFunctions
from kermack.engine.ode.jacobian import Jacobian
from kermack.engine.ode.numeric_lu import Factorisation, Substitutions, is_written_out
from kermack.engine.ode.stepper import StepState
from kermack.engine.ode.symbolic_lu import SymbolicLU
from kermack.engine.system import System
from kermack.errors import InputError, argument
from kermack.expressions import Expr, Weighted, walk
from kermack.expressions.dependencies import dependencies

MOST_ENTRIES = 20_000_000
"""The limit on the entries of the factors, which take 8 bytes in each lane: those of 4,400 states that all meet."""

# Work is counted in operations of the rates: that of a multiplication through tables, of one in a run or a dense
# block, and of starting on a row.
_SPARSE, _DENSE, _ROW = 3.0, 0.3, 12.0


class LinearCost(NamedTuple):
    """The work of `IterationMatrix.factorise` and of `solve`, in evaluations of the rates, and the factors' entries."""

    factorise: float
    solve: float
    entries: int = 0


LEAST_COST = LinearCost(1.0, 0.3)
"""What hardly any System undercuts, for use before its Jacobian is known."""


@lru_cache(maxsize=1)
def _analysed(system: System) -> tuple[Jacobian, SymbolicLU]:
    return (jacobian := Jacobian(system)), SymbolicLU(jacobian)


def _operations(system: System, exprs: Sequence[Expr]) -> float:
    """The work of evaluating the expressions. The rows of a dense matrix share their terms, and are multiplied fast."""
    definitions = dict(system.definitions)
    needed = dependencies(definitions, (name for expr in exprs for name in expr.names))
    work, shared = float(len(exprs)), set()
    for node in walk(*exprs, *(expr for name, expr in definitions.items() if name in needed)):
        work += len(node.args) * (_DENSE if isinstance(node, Weighted) and id(node.args) in shared else 1.0)
        shared.add(id(node.args))
    return work


def linear_cost(system: System) -> LinearCost:
    """An estimate of what the System's iteration matrix costs. The work is infinite if it has too many entries."""
    jacobian, lu = _analysed(system)
    if lu.size > MOST_ENTRIES:
        return LinearCost(math.inf, math.inf, lu.size)
    sparse, row = (1.0, 1.0) if is_written_out(lu) else (_SPARSE, _ROW)
    factorise = _operations(jacobian.system, [*jacobian.partials, *jacobian.diagonal, *jacobian.time_derivative])
    factorise += sparse * (len(lu.terms) + len(lu.columns) + lu.sparse_updates) + _ROW * len(lu.sparse_rows)
    factorise += _DENSE * lu.dense_updates + _SPARSE * lu.dense_size
    solve = sum(row + (step.stop - step.first) * (2 * _DENSE if step.is_run else sparse) for step in lu.substitutions)
    rates = _operations(system, [state.rate for state in system.states])
    return LinearCost(factorise / rates, solve / rates, lu.size)


class IterationMatrix:
    """The writer of the code that factorises shift*I - J, for a positive shift, and solves with it.

    After `factorise`, `time_derivative` holds df/dt, unless it is None because no rate reads the time, and
    `fastest_rate` is the largest size of an entry on the diagonal of J.
    """

    def __init__(self, step: StepState, functions: SystemFunctions) -> None:
        self.step, unit = step, functions.unit
        jacobian, lu = _analysed(step.system)
        if lu.size > MOST_ENTRIES:
            method = argument("`method`", "`--method`")
            raise InputError(
                f"the model is too large for a stiff method: the factors of its Jacobian would have {lu.size:,} "
                f"entries, and the limit is {MOST_ENTRIES:,}",
                cure=f"Use fewer groups or fewer links between them, or leave out {method}.",
            )
        exprs = [*jacobian.partials, *jacobian.diagonal, *jacobian.time_derivative]
        self._evaluate = SystemFunctions(unit, jacobian.system).array_function("partials", exprs)
        self._factorise = Factorisation(unit, lu).code
        self._solve = Substitutions(unit, lu).code
        self._partials, self._entries = step.array(len(exprs)), step.array(lu.size)
        self._unknowns, self._cancellation = step.array(len(lu.order)), step.array(len(lu.order))
        self._diagonal = range(len(jacobian.partials), len(jacobian.partials) + len(jacobian.diagonal))
        self.time_derivative = self._partials.from_(self._diagonal.stop) if jacobian.time_derivative else None
        self.fastest_rate = step.code.variable(0.0)

    def factorise(self, t: Value, shift: Value) -> None:
        """Evaluate J at `step.y`, and factorise. In a lane where that is unsafe, solutions will hold NaN."""
        code = self.step.code
        self.step.call(self._evaluate, t, self.step.y, self._partials)
        self.fastest_rate.set(code.fold(code.maximum, lambda i: abs(self._partials[i]), self._diagonal))
        code.call(self._factorise, shift, self._partials, self._entries, self._unknowns, self._cancellation)

    def solve(self, x: Array) -> None:
        """Replace `x` by the solution z of (shift*I - J) z = x."""
        self.step.code.call(self._solve, x, self._entries, self._unknowns)
