"""The iteration matrix of an implicit method, shift*I - J: its factorisation in a kernel, and what that costs."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

from kermack.engine.codegen.builder import Array, Operand, Value
from kermack.engine.codegen.reductions import fold
from kermack.engine.codegen.system_functions import SystemFunctions
from kermack.engine.ode.jacobian import Jacobian
from kermack.engine.ode.neumann_series import NeumannSeries, Splitting, split
from kermack.engine.ode.numeric_lu import NumericLU, is_written_out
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
_SOLVES_IN_STEP, _TERMS_IN_SERIES, _LEAST_GAIN_BY_SERIES = 9, 5, 2.0


class LinearCost(NamedTuple):
    """The work of `IterationMatrix.factorise` and of `solve`, in evaluations of the rates, and the factors' entries."""

    factorise: Operand
    solve: Operand
    entries: int = 0


def _operations(system: System, exprs: Sequence[Expr]) -> float:
    """The work of evaluating the expressions. The rows of a dense matrix share their terms, and are multiplied fast."""
    definitions = dict(system.definitions)
    needed = dependencies(definitions, (name for expr in exprs for name in expr.names))
    work, shared = float(len(exprs)), set()
    for node in walk(*exprs, *(expr for name, expr in definitions.items() if name in needed)):
        work += len(node.args) * (_DENSE if isinstance(node, Weighted) and id(node.args) in shared else 1.0)
        shared.add(id(node.args))
    return work


def _work(lu: SymbolicLU) -> tuple[float, float]:
    """The work of computing the factors from the partials, and of solving with them."""
    if lu.size > MOST_ENTRIES:
        return math.inf, math.inf
    sparse, row = (1.0, 1.0) if is_written_out(lu) else (_SPARSE, _ROW)
    factorise = sparse * (len(lu.terms) + len(lu.columns) + lu.sparse_updates) + _ROW * len(lu.sparse_rows)
    solve = sum(row + (step.stop - step.first) * (2 * _DENSE if step.is_run else sparse) for step in lu.substitutions)
    return factorise + _DENSE * lu.dense_updates + _SPARSE * lu.dense_size, solve


class _Analysis:
    """A System's Jacobian and the ways to solve with it, each with its cost.

    `complete` is None if it has too many entries, and `splitting` if a series over the links would gain little.
    """

    def __init__(self, system: System) -> None:
        self.jacobian = jacobian = Jacobian(system)
        self.exprs = [*jacobian.partials, *jacobian.diagonal, *jacobian.time_derivative]
        rates = _operations(system, [state.rate for state in system.states])
        partials = _operations(jacobian.system, self.exprs)

        lu = SymbolicLU(jacobian.rows, jacobian.size)
        factorise, solve = _work(lu)
        self.complete = lu if lu.size <= MOST_ENTRIES else None
        self.complete_cost = self.least_cost = LinearCost((partials + factorise) / rates, solve / rates, lu.size)
        self.splitting: Splitting | None = None
        if any(jacobian.links) and not is_written_out(lu):
            splitting = split(jacobian)
            (local, term), links = _work(splitting.local), _SPARSE * (len(splitting.terms) + jacobian.size)
            local, series = local + links, _TERMS_IN_SERIES * (term + links)
            if _LEAST_GAIN_BY_SERIES * (local + _SOLVES_IN_STEP * series) < factorise + _SOLVES_IN_STEP * solve:
                entries = splitting.local.size + len(splitting.terms) + (lu.size if self.complete else 0)
                self.splitting = splitting
                self.least_cost = LinearCost((partials + local) / rates, series / rates, entries)


_analysis = lru_cache(maxsize=1)(_Analysis)


def linear_cost(system: System) -> LinearCost:
    """What the System's iteration matrix costs while its links are slow. The work is infinite if it is too large."""
    return _analysis(system).least_cost


class IterationMatrix:
    """The writer of the code that factorises shift*I - J, for a positive shift, and solves with it.

    After `factorise`, `time_derivative` holds df/dt, unless it is None because no rate reads the time, and
    `fastest_rate` is the largest size of an entry on the diagonal of J.
    """

    def __init__(self, step: StepState) -> None:
        self.step, self._analysis = step, (analysis := _analysis(step.system))
        complete = NumericLU(step, analysis.complete) if analysis.complete else None
        solver = NeumannSeries(step, analysis.splitting, complete) if analysis.splitting else complete
        if solver is None:
            method = argument("`method`", "`--method`")
            raise InputError(
                "the model is too large for a stiff method: the factors of its Jacobian would have "
                f"{analysis.least_cost.entries:,} entries, and the limit is {MOST_ENTRIES:,}",
                cure=f"Use fewer groups or fewer contacts between them, or leave out {method}.",
            )
        jacobian, self._solver, self._partials = analysis.jacobian, solver, step.array(len(analysis.exprs))
        self._evaluate = SystemFunctions(step.code.unit, jacobian.system).array_function("partials", analysis.exprs)
        self._diagonal = range(len(jacobian.partials), len(jacobian.partials) + len(jacobian.diagonal))
        self.time_derivative = self._partials.from_(self._diagonal.stop) if jacobian.time_derivative else None
        self.fastest_rate = step.code.variable(0.0)

    def factorise(self, t: Value, shift: Value) -> None:
        """Evaluate J at `step.y`, and factorise. In a lane where that is unsafe, solutions will hold NaN."""
        code = self.step.code
        self.step.call(self._evaluate, t, self.step.y, self._partials)
        self.fastest_rate.set(fold(code, code.maximum, lambda i: abs(self._partials[i]), self._diagonal, 0.0))
        self._solver.factorise(shift, self._partials)

    def solve(self, x: Array) -> None:
        """Replace `x` by the solution z of (shift*I - J) z = x."""
        self._solver.solve(x)

    def last_cost(self) -> LinearCost:
        """What the last factorisation and each solve with it cost, by lane: more than `linear_cost` for fast links."""
        least, complete = self._analysis.least_cost, self._analysis.complete_cost
        if not (isinstance(self._solver, NeumannSeries) and self._solver.complete):
            return least
        choose = partial(self.step.code.select, self._solver.is_summed)
        return LinearCost(choose(least.factorise, complete.factorise), choose(least.solve, complete.solve))
