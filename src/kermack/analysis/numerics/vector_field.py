"""A model's right-hand side and its Jacobian as NumPy functions, at a fixed time. Nothing here needs SymPy."""

from collections.abc import Iterable, Mapping
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from kermack.analysis.numerics.autodiff import Tape
from kermack.arrays import Floats, Indices, Mask
from kermack.expressions import COMPARISONS, Call, Lookup, evaluate, walk
from kermack.expressions.dependencies import dependencies
from kermack.model import Model, memoised, start_name

MOST_SMALL = 500  # compartments, up to which dense linear algebra is the quicker


class SchemeTolerances(NamedTuple):
    """What the numerical methods must allow for where the equations discretise a PDE. The defaults are for an ODE."""

    trace: float = 0.0  # the share of a population that stands in for 0, where the rates have no derivative at 0
    undershoot: float = 0.0  # how far below 0 an entry of V⁻¹ 1 may lie, against the largest
    state_error: float = 0.0  # the share of a population by which a steady state may be off in each compartment
    rtol: float = 1e-9  # of a long run: a tighter one gains nothing
    transient: float = 1e-3  # the error of a step on the way to a steady state, which only decides the basin
    blur: float = 0.0  # the share of the fullest compartment against which that error is measured, beside its own


# The limited flux between age cells has no derivative where they are empty. It is of third order, so V is not quite an
# M-matrix. And the oldest cases can be so few that they are rounded to 0, which unbalances their neighbours.
_AGE_SCHEME = SchemeTolerances(trace=1e-30, undershoot=0.05, state_error=1e-13, rtol=1e-6, transient=0.02, blur=1.0)


class VectorField:
    """The rates at `time`, with `varied` in place of the model's values. A delayed term takes its present value.

    A state is an array in the order of `model.compartments`, and every method also takes a stack of them. Where
    `varied` or `time` holds arrays, the stack has one state for each of their entries.

    `populations` has a label for each compartment, shared by those between which anyone moves. `ends` has the
    positions of each flow's source and target, with -1 for the outside.
    """

    is_sparse = False  # see `sparse_if_large`

    def __init__(self, model: Model, varied: Mapping[str, Any] | None = None, time: Any = 0.0) -> None:
        self.model, self.varied, self.time = model, dict(varied or {}), time
        self.names, self.tolerances = model.compartments, _AGE_SCHEME if model.ages else SchemeTolerances()
        self.values = model.values_with(self.varied) if varied else model.values
        layout = memoised(model, "analysis.field", _layout)
        self._tape, self.stoichiometry, self._unsigned, self.populations, self.index, self.ends = layout
        self._leaves = self._tape.leaves({**self.values, "t": time})
        self._last: tuple[Any, Any] = None, None  # rates and turnover are often wanted in the same state

    def flows(self, x: Floats) -> Floats:
        """The rate of each of `model.flows`."""
        points = np.atleast_2d(np.asarray(x, float))
        known, flows = self._last
        if known != (key := points.tobytes()):
            flows = self._tape.values(self._leaves, points)
            self._last = key, flows
        return (flows if np.ndim(x) > 1 else flows[0]).copy()

    def rates(self, x: Floats) -> Floats:
        """The rate of change of each compartment."""
        return (self.stoichiometry @ self.flows(x).T).T

    def turnover(self, x: Floats) -> Floats:
        """The sum of the absolute flows in and out of each compartment, against which its rate is small or not."""
        return (self._unsigned @ abs(self.flows(x)).T).T

    def jacobian(self, x: Floats, mixing: Any = None, hold_divisors: bool = False) -> Any:
        """The exact Jacobian of `rates`, or of the sparse matrix `mixing` times the flows.

        With `hold_divisors`, whatever is divided by, such as N, counts as a constant.
        """
        mixing = self.stoichiometry if mixing is None else mixing
        if self.is_sparse:
            return self._tape.sparse_jacobian(self._leaves, np.atleast_2d(x), mixing, hold_divisors)
        stack = self._tape.jacobian(self._leaves, np.atleast_2d(x), mixing, hold_divisors)
        return stack if np.ndim(x) > 1 else stack[0]

    def low_rank_part(self, x: Floats) -> tuple[Any, Any] | None:
        """Two sparse factors whose product completes a sparse `jacobian`, where it leaves a dense term out."""
        return None

    def sparse_if_large(self) -> Self:
        """The field itself or, if it is large, a copy whose `jacobian` is sparse and takes one state at a time.

        Age cells stay dense: their scheme does not have the signs on which the sparse methods rest.
        """
        if len(self.names) <= MOST_SMALL or self.model.ages or self.is_sparse:
            return self
        large = copy(self)
        large.is_sparse = True
        return large

    def select(self, rows: Indices) -> Self:
        """The field for some `rows` of its stack of values. Only what is a function of the state may be asked of it."""
        part = copy(self)
        part._leaves, part._last = self._leaves[:, rows] if self._leaves.shape[1] > 1 else self._leaves, (None, None)
        return part

    def sized_as(self, x: Floats) -> Self:
        """The field with the `scale` of the state `x`, for each population that is present in it."""
        sized, sizes = copy(self), self.population_sizes(abs(x))
        sized.scale = np.where(sizes > 0, sizes, self.scale)
        return sized

    def population_sizes(self, x: Floats) -> Floats:
        """For each compartment, the size of its population in the state `x`."""
        return np.bincount(self.populations, x)[self.populations].astype(float)

    def positions(self, names: Iterable[str]) -> Indices:
        return np.array([self.index[name] for name in names], np.intp)

    def named(self, x: Floats) -> dict[str, float]:
        return dict(zip(self.names, np.asarray(x).tolist(), strict=True))

    def vector(self, state: Mapping[str, float]) -> Floats:
        return np.array([state[name] for name in self.names], float)

    @cached_property
    def start(self) -> Floats:
        return np.stack(np.broadcast_arrays(*(self.values[start_name(name)] for name in self.names)), -1).astype(float)

    @cached_property
    def infected(self) -> Indices:
        return self.positions(self.model.infected)

    @cached_property
    def groups(self) -> Indices:
        """A label for each compartment, shared by those with the same index, as `S[north]` and `I[north]`."""
        return np.unique(
            [name.partition("[")[2].partition("]")[0] or name for name in self.names], return_inverse=True
        )[1]

    @cached_property
    def is_infected(self) -> Mask:
        return np.isin(np.arange(len(self.names)), self.infected)

    @cached_property
    def is_count(self) -> Mask:
        """For each compartment, whether it counts something and so cannot be negative."""
        return np.array([name not in self.model.signed for name in self.names])

    @cached_property
    def scale(self) -> Floats:
        """For each compartment, the starting size of its population, or of the largest where that is empty."""
        sizes = np.bincount(self.populations, abs(np.atleast_2d(self.start)[0]))
        return np.where(sizes > 0, sizes, sizes.max() or 1.0)[self.populations]

    def samples(self, count: int) -> Floats:
        """Generic positive states of many sizes, the same on every call."""
        random = np.random.default_rng(0)
        shares = random.uniform(0.05, 1, (count, len(self.names))) * 10 ** random.uniform(-3, 0.3, (count, 1))
        return shares * self.scale / np.bincount(self.populations)[self.populations]

    @cached_property
    def live_flows(self) -> list[int]:
        """Positions of the flows that move anyone: not the counters, nor those that a value of 0 switches off."""
        is_live = (self.flows(self.samples(24)) != 0).any(0)
        return np.flatnonzero(is_live & (self.ends >= 0).any(1)).tolist()

    def reads(self, flows: Iterable[int]) -> set[str]:
        """Every name that these flows depend on, through the definitions too."""
        return dependencies(self.model.definitions, (name for i in flows for name in self.model.flows[i].rate.names))

    @cached_property
    def sinks(self) -> Indices:
        """Compartments that only receive, and on which no rate depends, such as the dead."""
        sources, targets = self.ends[self.live_flows].T
        filled = np.setdiff1d(targets, np.concatenate([sources, self.infected, [-1]])).tolist()
        read = self.reads(self.live_flows) if filled else ()
        return np.array([i for i in filled if self.names[i] not in read], np.intp)

    @cached_property
    def moving(self) -> Indices:
        """The compartments that are not sinks."""
        return np.setdiff1d(np.arange(len(self.names)), self.sinks)

    def is_homogeneous(self, x: Floats) -> bool:
        """Whether the flows are homogeneous of degree 1 at `x`, so that only the population's shares matter."""
        return np.allclose(self.flows(3 * x), 3 * self.flows(x), rtol=1e-9, atol=0)

    @cached_property
    def changes_with_time(self) -> bool:
        """Whether any rate depends on time at these values. A seasonal term of amplitude 0 does not."""
        if "t" not in self._tape.constants:
            return False
        times = np.concatenate([self.model.until * np.random.default_rng(0).uniform(0, 1, 64), self.switches])
        state = self.samples(1)
        later = VectorField(self.model, self.varied, times).flows(np.repeat(state, len(times), 0))
        return not np.allclose(later, self.flows(state), rtol=1e-13, atol=0, equal_nan=True)

    @cached_property
    def switches(self) -> Floats:
        """The times at which a window opens or closes or a table steps, and just after a comparison of `t` turns."""
        times: list[float] = []
        for node in walk(*self.model.expressions()):
            if isinstance(node, Lookup) and "t" in node.names:
                times += node.knots
            elif isinstance(node, Call) and node.op in ("during", *COMPARISONS) and "t" in node.names:
                ends = [float(evaluate(arg, self.values)) for arg in node.args if arg.names <= self.values.keys()]
                times += ends if node.op == "during" else [end * (1 + 1e-9) for end in ends]
        return np.array([time for time in times if 0 <= time < np.inf])


def _layout(model: Model) -> tuple[Tape, Any, Any, Indices, dict[str, int], Indices]:
    """The tape of the rates, the stoichiometric matrix with signs and without, the populations, positions and ends."""
    index = {name: i for i, name in enumerate(model.compartments)}
    positions: dict[str | None, int] = dict(zip((None, *index), range(-1, len(index)), strict=True))
    ends = np.array([(positions[flow.source], positions[flow.target]) for flow in model.flows], np.intp).reshape(-1, 2)
    columns, sides = np.nonzero(ends >= 0)
    matrix = sparse.csr_array((2.0 * sides - 1, (ends[columns, sides], columns)), (len(index), len(model.flows)))
    tape, unsigned = Tape([flow.rate for flow in model.flows], model.compartments, model.definitions), abs(matrix)
    return tape, matrix, unsigned, connected_components(unsigned @ unsigned.T, directed=False)[1], index, ends
