"""R0 of a periodic model: the factor by which transmission must be divided for the Floquet multiplier to be 1.

That is the spectral radius of the next-generation operator (Bacaër and Guernaoui 2006; Wang and Zhao 2008).
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.integrate import BDF
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from kermack.analysis.numerics.bracketing import outward_root
from kermack.analysis.numerics.period_map import PeriodMap
from kermack.analysis.numerics.periodicity import forcing
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.disease_free import DiseaseFree, dying_note
from kermack.arrays import Complexes, Floats, Mask
from kermack.errors import ComputationError
from kermack.expressions import DELAYS, ONE, ZERO, Call, Expr, Name, derivative, multiply, substitute, walk
from kermack.model import Assignment, Flow, Model, Parameter, transformed
from kermack.model.transforms.without_delays import without_delays

_SHARE = "<share of transmission>"
_MOST_COLUMNS = 24  # beyond this many infected compartments, only the leading multiplier is sought
_MOST_FLOWS = 10_000  # R0 takes some hundreds of runs of a cycle
_HUGE = 1e280
_TRACE = 1e-30  # of the fullest infected compartment, which is put into every other
_RTOL = 1e-11
_RUN = 256  # cycles from the start, which decide the basin
_DRIFT = 1e8  # cycles over which a demography too slow for that is followed
_MOST_STEPS = 1000
_MOST_DRIFTING = 100  # compartments


def _perturbation(name: str) -> str:
    return f"<few {name}>"


def linearised(model: Model) -> Model:
    """The disease-free model, followed by the variational equations of its infected compartments."""
    nobody: dict[str, Expr] = dict.fromkeys(model.infected, ZERO)
    tangents: dict[str, Expr] = {name: Name(_perturbation(name)) for name in model.infected}
    definitions = {}
    for name, expr in model.definitions.items():
        if (tangent := substitute(derivative(expr, tangents), nobody)) != ZERO:
            definitions[_perturbation(name)], tangents[name] = tangent, Name(_perturbation(name))
        if (rest := substitute(expr, nobody)) == ZERO:
            nobody[name] = ZERO
        definitions[name] = rest

    def parts(action: Flow | Assignment, share: Expr = ONE) -> list[Flow | Assignment]:
        if isinstance(action, Assignment) and action.target in model.infected:
            return [Assignment(_perturbation(action.target), substitute(derivative(action.value, tangents), nobody))]
        if isinstance(action, Assignment):
            return [replace(action, value=substitute(action.value, nobody))]
        ends = action.source, action.target
        source, target = (_perturbation(end) if end and end in model.infected else None for end in ends)
        few = Flow(source, target, multiply(share, substitute(derivative(action.rate, tangents), nobody)))
        source, target = (None if end in model.infected else end for end in ends)
        rest = Flow(source, target, substitute(action.rate, nobody))
        return [flow for flow in (few, rest) if (flow.source or flow.target) and flow.rate != ZERO]

    shares = dict.fromkeys(model.new_infections, Name(_SHARE))
    few = tuple(map(_perturbation, model.infected))
    return transformed(
        model,
        compartments=(*model.compartments, *few),
        flows=tuple(part for i, flow in enumerate(model.flows) for part in parts(flow, shares.get(i, ONE))),
        events=tuple(e.with_batches([[p for a in b for p in parts(a)] for b in e.batches]) for e in model.events),
        parameters={**model.parameters, _SHARE: Parameter(ONE)},
        starts={**model.starts, **dict.fromkeys(few, Parameter(ZERO))},
        definitions=definitions,
        infected=few,
        new_infections=(),
        totals={},
        hidden={},
        ageing=frozenset(),
    )


def _require_irrelevant_delays(model: Model) -> None:
    """Raise if a delay affects the disease-free dynamics or a few cases. A fixed immunity, say, does neither."""
    nobody = dict.fromkeys(model.infected, ZERO)
    stays = {stay.flow for stay in model.stays}
    for position, flow in enumerate(model.flows):
        ends, rate = {flow.source, flow.target}, model.inline(flow.rate)
        pasts = [node.args[0] for node in walk(rate) if isinstance(node, Call) and node.op in DELAYS]
        if position not in stays and (ends & model.delay_helpers or ends == {None}):
            continue
        if pasts and (ends & nobody.keys() or any(substitute(past, nobody) != ZERO for past in pasts)):
            raise ComputationError(f"R0 over the cycle is not worked out for a delay such as that of `{flow}`")


class Monodromy:
    """The monodromy operator of the infected compartments, along the disease-free cycle."""

    def __init__(self, model: Model, frozen: bool = False) -> None:
        """With `frozen` the uninfected are held constant, for want of a cycle of their own."""
        linear = linearised(model)
        if frozen:
            flows = tuple(f for f in linear.flows if {f.source, f.target} & {*linear.infected})
            linear = transformed(linear, flows=flows)
        self.period_map, self.count = PeriodMap(linear), len(model.infected)
        self.field, self._leading = VectorField(model), np.ones(self.count)
        self.scale = self.field.scale
        self._living = np.arange(len(self.scale)) if model.events else self.field.moving  # the dead may add up
        rates = (linear.inline(f.rate) for f in linear.flows if {f.source, f.target}.isdisjoint(linear.infected))
        self._is_forced = bool(model.events) or any("t" in rate.names for rate in rates)

    def later(self, states: Floats, cycles: list[int], period: float, rtol: float = _RTOL) -> Floats:
        """The disease-free states after some numbers of cycles, by start and then by number."""
        starts = np.hstack([states, np.zeros((len(states), self.count))])
        return self.period_map(starts, cycles, period, rtol=rtol)[..., : len(self.scale)]

    def cycle(self, free: DiseaseFree, period: float) -> Floats | None:
        """The disease-free state that the start leads to and that returns after a period, if there is one."""
        start, living = free.projection.applied(self.field), self._living
        half, end = self.later(start[None], [_RUN // 2, _RUN], period, 1e-8)[0]
        is_gone = abs(end) < 1e-12 * np.maximum(start, abs(half))
        is_settled = ((abs(end - half) <= 1e-6 * abs(end) + 1e-9 * self.scale * (end <= half)) | is_gone)[living].all()
        if not is_settled and self._is_forced and len(living) <= _MOST_DRIFTING:
            if (end := self._drifted(np.where(is_gone, 0.0, end), period)) is None:
                return None
            is_gone, is_settled = abs(end) < 1e-10 * np.maximum(start, abs(half)), True
        if not (is_settled or free.is_steady or self.field.model.events):
            return None
        # Where the run is too short for a slow demography, the steady state of the constant rates is the better guess.
        for guess in [end] if is_settled else [free.state, end]:
            self.scale = self.field.sized_as(np.nan_to_num(np.maximum(guess, 1e-9 * start))).scale
            state = self._fixed_point(np.where(is_gone & is_settled, 0.0, guess), period)
            if state is None or self._repels(state, (start > 0) | (end > 0), period):
                continue
            is_receding = abs(end - state)[living].sum() > abs(half - state)[living].sum()
            if is_settled or not (self._is_forced and is_receding):
                return state
        return None

    def _drifted(self, state: Floats, period: float) -> Floats | None:
        """Where a slow demography takes `state` over very many cycles; None if it comes to no end.

        By the method of averaging, the change over one cycle is the rate of a differential equation, in which a step
        may span any number of cycles.
        """
        present = self._living[state[self._living] != 0]
        least = np.where(self.field.is_count, 0.0, -np.inf)[present]

        def change(_: float, columns: Floats) -> Floats:
            states = np.tile(state, (columns.shape[1], 1))
            states[:, present] = np.maximum(columns.T, least)
            return self.later(states, [1], period)[:, 0, present].T - columns

        def jacobian(_: float, y: Floats) -> Floats:
            steps = 1e-5 * abs(y) + 1e-10 * self.scale[present]
            changes = change(0, np.column_stack([y, y[:, None] + np.diag(steps)]))
            return np.nan_to_num((changes[:, 1:] - changes[:, :1]) / steps, posinf=0, neginf=0)

        if not (np.isfinite(state).all() and np.isfinite(change(0, state[present, None])).all()):
            return None
        atol = 1e-12 * np.minimum(self.scale, 1e6 * abs(state))[present]
        with np.errstate(all="ignore"):
            solver = BDF(change, 0, state[present], _DRIFT, rtol=1e-3, atol=atol, jac=jacobian, vectorized=True)
            for _ in range(_MOST_STEPS):
                if solver.status != "running" or not (abs(solver.y) < 1e20 * self.scale.max()).all():
                    break
                solver.step()
        end = state.copy()
        end[present] = np.maximum(solver.y, least)
        return end if solver.status == "finished" else None

    def _fixed_point(self, guess: Floats, period: float) -> Floats | None:
        """A state that returns after a period, by Anderson's mixing, which keeps conserved totals."""
        states, images = [guess / self.scale], []
        for _ in range(120 * np.isfinite(guess).all()):
            images.append(self.later(states[-1][None] * self.scale, [1], period)[0, 0] / self.scale)
            residuals = (np.array(images) - np.array(states))[-30:, self._living]
            if not np.isfinite(residuals).all():
                break
            if np.abs(residuals[-1]).max() <= 1e-11 * max(np.abs(images[-1][self._living]).max(), 1e-3):
                return images[-1] * self.scale
            mix = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-9)[0]
            move = -mix @ np.diff(images[-30:], axis=0)
            falling = (move < 0) & (images[-1] > 1e-14)
            states.append(np.maximum(images[-1] + move * (images[-1][falling] / -move[falling]).min(initial=1.0), 0))
        return None

    def _repels(self, state: Floats, is_present: Mask, period: float) -> bool:
        """Whether a small change in the uninfected that are present grows from cycle to cycle."""
        if len(moved := self._living[is_present[self._living]]) > _MOST_COLUMNS or not len(moved):
            return False
        steps = 1e-6 * self.scale[moved]
        ends = self.later(np.vstack([state, state + np.eye(len(state))[moved] * steps[:, None]]), [1], period)[:, 0]
        return bool(abs(np.linalg.eigvals(np.nan_to_num((ends[1:] - ends[0])[:, moved] / steps))).max() > 1 + 1e-4)

    def multipliers(self, free: Floats, period: float, share: float) -> Complexes:
        """The eigenvalues of the monodromy matrix, when that share of the transmission is left."""
        size = self.scale.max()

        def after(few: Floats) -> Floats:
            starts = np.hstack([np.tile(free, (len(few), 1)), size * few])
            ends = self.period_map(starts, [1], period, {_SHARE: share}, _RTOL)
            return ends[:, 0, len(free) :] / size

        if self.count <= _MOST_COLUMNS:
            matrix = after(np.eye(self.count))
            return np.linalg.eigvals(matrix) if np.isfinite(matrix).all() else np.array([math.inf])
        return np.array([self._leading_multiplier(lambda few: after(few[None])[0])])

    def _leading_multiplier(self, after: Callable[[Floats], Floats]) -> float:
        """The spectral radius of the map `after` by the power method, which Arnoldi's helps where it is slow.

        A mix that has settled may still hide a region that grows faster, so the Collatz-Wielandt bound must agree. Age
        cells have neither that bound nor a linear map.
        """
        is_positive, few = not self.field.model.ages, self._leading
        for count in range(300):
            if is_positive and count % 50 == 4:
                with suppress(ArpackError):
                    few = _arnoldi(after, few)
            if is_positive and count % 50 in (0, 4):
                few = np.maximum(few, _TRACE)
            if not 0 < (growth := (image := after(few)).max()) < _HUGE:
                return growth if growth == 0 else math.inf
            is_bounded = not is_positive or (image <= (1 + 1e-5) * growth * few + _TRACE**2 * growth).all()
            self._leading = image / growth
            if is_bounded and np.abs(self._leading - few).max() < 1e-9:
                return growth
            few = self._leading
        raise ComputationError("the mix of cases does not settle within 300 cycles")


def _arnoldi(after: Callable[[Floats], Floats], start: Floats) -> Floats:
    """A guess at the Perron vector of a linear map that may be given no negative entry, with 1 for its largest."""
    base = after(offset := np.ones(len(start)))

    def image(few: Floats) -> Floats:
        size = 0.9 / (abs(few).max() or 1.0)
        return np.nan_to_num((after(offset + size * few) - base) / (size * base.max()), posinf=0, neginf=0)

    operator = LinearOperator((len(start),) * 2, image, dtype=float)
    vector = abs(eigs(operator, 1, v0=start + 1e-3, ncv=min(len(start), 20), maxiter=10, tol=1e-9)[1][:, 0])
    return vector / vector.max()


def r0_over_cycle(model: Model, free: DiseaseFree, guess: float = 1.0) -> float:
    """R0 of a periodic model, from its disease-free state under the rates at any one time."""
    return over_cycle(model, free, guess)[0]


def over_cycle(model: Model, free: DiseaseFree, guess: float = 1.0) -> tuple[float, DiseaseFree]:
    """R0 of a periodic model, and `free` corrected where the constant rates misjudge who lives on.

    Where the population has no cycle because it grows or shrinks, R0 is for its present size.
    """
    period = forcing(model).cycle
    if period is None:
        raise ComputationError("R0 over the cycle needs a periodic model")
    if len(model.flows) > _MOST_FLOWS and not model.ages:
        raise ComputationError(
            f"R0 over a cycle is worked out for at most {_MOST_FLOWS:,} flows, not {len(model.flows):,}"
        )
    if model.has_delays:
        _require_irrelevant_delays(model)
    monodromy = Monodromy(ode := without_delays(model))
    field, state = monodromy.field, monodromy.cycle(free, period)
    if state is not None:
        before, after = map(field.population_sizes, (field.start, state))
        note = dying_note(field, free.projection, after < 1e-9 * before)
        if free.is_steady or not note or model.events:
            free = free if note == free.note else replace(free, state=state, note=note)
        else:
            state = None
    if state is None:
        if free.is_steady or model.events:
            raise ComputationError("without the disease, the population does not settle into a cycle of that period")
        monodromy, state = Monodromy(ode, frozen=True), free.state

    @cache
    def growth(log_r0: float) -> float:
        radius = np.abs(monodromy.multipliers(state, period, math.exp(-log_r0))).max()
        return math.log(min(max(radius, 1 / _HUGE), _HUGE))

    root = outward_root(growth, math.log(guess) if 0 < guess < math.inf else 0.0, step=0.1, tries=8, xtol=1e-11)
    if root == math.inf:
        raise ComputationError("a few cases grow over a cycle however little they transmit")
    if root > -math.inf and abs(growth(root)) > 1e-5:
        raise ComputationError("within one cycle a few cases swing by more than numbers can hold")
    return math.exp(root), free
