"""The stepper for stiff systems: the Rosenbrock method Rodas5P of Steinebach (2023), of order 5 and L-stable.

Stage s solves (I/(gamma h) - J) k_s = f(t + c_s h, y + sum a_sj k_j) + sum C_sj k_j/h + d_s h df/dt, which is the
form of Hairer and Wanner (1996), IV.7. The last stage is the error estimate.
"""

import operator
from collections.abc import Iterator, Sequence
from functools import reduce

from kermack.engine.codegen.builder import Array, Operand, Value
from kermack.engine.ode.dense_output import quartic, quartic_derivative
from kermack.engine.ode.iteration_matrix import IterationMatrix, LinearCost
from kermack.engine.ode.stepper import Rates, Stepper, StepState

GAMMA = 0.21193756319429014
NODES = (0.0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1.0, 1.0, 1.0)
D = (GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069, 0.0, 0.0, 0.0)
WEIGHTS = (
    *(-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256),
    *(0.030198172008377946, 1.0, 1.0, 1.0),
)
A = (
    (),
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    WEIGHTS[:5],
    WEIGHTS[:6],
    WEIGHTS[:7],
)
C = (
    (),
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471),
    (
        *(30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783),
        *(-19.097331116725623, -28.087943162872662),
    ),
    (
        *(37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047),
        *(-40.06618937091002, -54.66780262877968, -9.48861652309627),
    ),
)
DENSE = (
    (
        *(25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204),
        *(0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    ),
    (
        *(-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796),
        *(20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372),
    ),
    (
        *(11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643),
        *(-52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722),
    ),
)
"""The weights of p, q and r in the dense output: the chord, plus theta (1 - theta) (p + q theta + r theta^2)."""


def relative_cost(linear: LinearCost) -> float:
    """The work of one step, in steps of an explicit method of six stages. A stage's sums cost about as its rates do."""
    return (linear.factorise + (len(NODES) + 1) * (2.5 + linear.solve)) / 12


class Rosenbrock(Stepper):
    """Rodas5P, with the error of its dense output under control too.

    The rates magnify any error in a stiff state, so `f` and `f_new` are the slopes of the last attempt's dense output.
    `rate` is the right-hand side at `y`.
    """

    order, adaptive, implicit = 5, True, True

    def __init__(self, step: StepState) -> None:
        self.step, self.matrix = step, IterationMatrix(step)
        self.f, self.f_new, self.rate, self.defect = (step.array(len(step.all)) for _ in range(4))
        self.k = [step.array(len(step.all)) for _ in NODES]
        self.coefficients = [step.array(len(step.all)) for _ in range(4)]
        self.time_derivative = step.array(len(step.all)) if step.system.delays else self.matrix.time_derivative

    def _combine(self, weights: Sequence[float], i: Operand, *first: Value) -> Value:
        return reduce(operator.add, (*first, *(weight * k[i] for weight, k in zip(weights, self.k, strict=False))))

    def restart(self, rates: Rates, t: Value) -> Array:
        rates(t, self.step.y, self.rate, 0.0)
        return self.rate

    def attempt(self, rates: Rates, t: Value, h: Value) -> None:
        step, code, inverse_h = self.step, self.step.code, 1.0 / h
        self._linearise(rates, t, h)
        self.matrix.factorise(t, inverse_h * (1 / GAMMA))
        for stage, k in enumerate(self.k):
            if stage:
                for i in code.each(step.controlled):
                    step.scratch[i] = step.y[i] + self._combine(A[stage], i)
                rates(t + NODES[stage] * h, step.scratch, k, NODES[stage])
            for i in code.each(step.all):
                right = k[i] + inverse_h * self._combine(C[stage], i) if stage else self.rate[i]
                k[i] = right + D[stage] * h * self.time_derivative[i] if self.time_derivative and D[stage] else right
            self.matrix.solve(k)
        for i in code.each(step.all):
            change, p, q, r = (self._combine(weights, i) for weights in (WEIGHTS, *DENSE))
            powers = change + p, q - p, r - q, -r
            for array, coefficient in zip(self.coefficients, powers, strict=True):
                array[i] = coefficient
            step.y_new[i] = step.y[i] + change
            self.f[i], self.f_new[i] = powers[0] * inverse_h, (change - p - q - r) * inverse_h
        self._check_middle(rates, t, h)

    def _linearise(self, rates: Rates, t: Value, h: Value) -> None:
        """Evaluate the rates at `y`, and by a difference their drift in time if delayed values are part of that."""
        step, drift = self.step, self.time_derivative
        if not (drift and step.system.delays):
            return rates(t, step.y, self.rate, 0.0)
        later = t + (h * 1e-6 + t * 1e-13)
        rates(later, step.y, drift, 0.0)
        rates(t, step.y, self.rate, 0.0)
        for i in step.code.each(step.all):
            drift[i] = (drift[i] - self.rate[i]) / (later - t)

    def _check_middle(self, rates: Rates, t: Value, h: Value) -> None:
        """Estimate the dense output's error half way, as the correction that its defect there calls for.

        In a stiff state a step's end is right however long the step, so its error says nothing of the rest. Unlike the
        embedded estimate, this one also holds where the Jacobian is wrong, as at a kink.
        """
        step, half = self.step, self.step.code.real(0.5)
        for i in step.code.each(step.controlled):
            step.scratch[i] = step.y[i] + quartic(self.interpolant(h, i), half)
        rates(t + 0.5 * h, step.scratch, self.defect, 0.5)
        for i in step.code.each(step.all):
            self.defect[i] = self.defect[i] - quartic_derivative(self.interpolant(h, i), half) * (1.0 / h)
        self.matrix.solve(self.defect)

    def error(self, h: Value, i: Operand) -> Value:
        return self.step.code.maximum(abs(self.k[-1][i]), abs(self.defect[i]))  # a NaN in a stage reaches the defect

    def interpolant(self, h: Value, i: Operand) -> Iterator[Value]:
        return (array[i] for array in self.coefficients)

    def accept(self, where: Value) -> None:
        for i in self.step.code.in_fours(self.step.all):
            self.step.y.set(i, self.step.y_new[i], where=where)
            self.f.set(i, self.f_new[i], where=where)
