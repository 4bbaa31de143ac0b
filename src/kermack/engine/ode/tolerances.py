"""The absolute tolerances of a run, which begin far below its smallest state and grow with the states."""

from kermack.engine.codegen.builder import Array, Operand, Value
from kermack.engine.ode.stepper import StepState
from kermack.engine.system import LEAST_SCALE, LEAST_SHARE, ROUNDING_SCALE, VANISHED, SolverOption


class Tolerances:
    """The writer of `StepState.atol`, from the population's `size` and its `smallest` positive part at the start.

    `scale` is the size of state beyond which no tolerance grows, and `least_scale` that from which they begin.
    """

    def __init__(self, step: StepState, options: Array, size: Value, smallest: Value) -> None:
        code, system = step.code, step.system
        self.code, self.step, self.options = code, step, options
        self.scale = code.select(size > 0, code.minimum(smallest, size * 1e-3), 1.0)
        self.least_scale = code.minimum(self.scale * LEAST_SHARE, LEAST_SCALE)
        is_scaled = code.real(options[SolverOption.SCALED]) > 0
        self._unit, self._may_grow = code.select(is_scaled, self.scale, 1.0), code.variable(code.truth(True))
        shares = [ROUNDING_SCALE * bool(state.term_size) for state in system.states]
        places = system.held_places(state.term_size for state in system.states)
        for i in code.each(step.all):
            terms = step.held[code.index(places, i)]
            noise = code.select(terms < size, terms, size) * code.entry(shares, i)
            least = self.least_scale + code.select(step.y[i].equals(0), noise, 0.0)
            step.atol[i] = self._at_size(i, code.select(is_scaled, least, 1.0)) + VANISHED * 1e-10
        self.follow_sizes()

    def _at_size(self, i: Operand, size: Value) -> Value:
        """The absolute tolerance of state `i` once it has had that size."""
        return self.code.minimum(size, self._unit) * self.options[i + len(SolverOption)]

    def follow_sizes(self) -> None:
        """Let each absolute tolerance grow with its state, until all have reached their limit."""
        code, step = self.code, self.step
        with code.when(self._may_grow):
            self._may_grow.set(code.truth(False))
            for i in code.each(step.controlled):
                step.atol[i] = code.maximum(self._at_size(i, abs(step.y[i])), step.atol[i])
                self._may_grow.set(self._may_grow | (step.atol[i] < self._at_size(i, self._unit)))

    def is_negative(self, i: Operand, share: Operand, peak: Value) -> Value:
        """Whether the reported state `i` is unsigned, and below zero by more than its error or a `share` of `peak`."""
        code, step, reported = self.code, self.step, self.step.system.reported
        slack = 10.0 * step.atol[i] + share * code.maximum(self.scale, peak)
        if any(has_margin := [float(bool(state.margin)) for state in reported]):
            margins = step.system.held_places(state.margin for state in reported)
            slack = slack + step.held[code.index(margins, i)] * code.entry(has_margin, i)
        return step.y[i] * code.entry([float(not state.signed) for state in reported], i) < -slack
