"""The answers for a drawn model, from SciPy and from what the model knows of itself. No part of Kermack is used."""

from functools import cached_property

import numpy as np
import sympy as sp
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq


class Oracle:
    """The ordinary differential equations of a drawn model, whose contacts are first scaled to give it `r0`."""

    def __init__(self, drawn, r0):
        self.drawn, self.names = drawn, list(drawn.start)
        self.start = np.array(list(drawn.start.values()))
        self.infected = self.positions(drawn.infected)
        self.change = np.array([[(f.target == x) - (f.source == x) for f in drawn.flows] for x in self.names], float)
        self.is_new = np.array([flow.new for flow in drawn.flows])
        self.rates = self.compiled([flow.rate for flow in drawn.flows])
        factor = r0 / self.r0
        drawn.values |= {name: float(f"{drawn.values[name] * factor:.4g}") for name in drawn.contacts}

    def positions(self, names):
        return [self.names.index(name) for name in names]

    def compiled(self, exprs):
        definitions = self.drawn.definitions
        written = [sp.sympify(expr).xreplace(definitions).xreplace(definitions) for expr in exprs]
        function = sp.lambdify([self.names, list(self.drawn.values)], written, "numpy")
        return lambda x, values=None: np.array(function(x.tolist(), list((values or self.drawn.values).values())))

    def settled(self, start, moving):
        """The state that SciPy ends in when only the `moving` compartments change; None if it keeps moving."""
        rates = lambda _, x: self.change @ self.rates(x) * moving  # noqa: E731
        least = np.where(np.isin(range(len(start)), self.infected), 1e-100, 1e-10)  # troughs can be deep
        late = solve_ivp(rates, (0, 4e4), start, "LSODA", [3e4, 3.3e4, 4e4], rtol=1e-10, atol=least, first_step=1e-3).y
        return late[:, -1] if np.allclose(late, late[:, -1:], rtol=1e-7, atol=1e-8) else None

    @cached_property
    def disease_free(self):
        start, moving = self.start.copy(), np.ones(len(self.start))
        for host in map(self.positions, self.drawn.hosts):
            start[host[0]] += sum(start[i] for i in host if i in self.infected)
        start[self.infected] = moving[self.infected] = 0
        return self.settled(start, moving)

    @property
    def next_generation(self):
        """F V⁻¹ over the infected, by complex steps at the disease-free state."""
        steps = 1e-30j * np.eye(len(self.names))[self.infected]
        slopes = np.array([self.rates(self.disease_free + step).imag / 1e-30 for step in steps]).T
        change = self.change[self.infected]
        return (change * self.is_new) @ slopes @ np.linalg.inv(-(change * ~self.is_new) @ slopes)

    @property
    def r0(self):
        return _radius(self.next_generation)

    def herd_immunity(self, host):
        """The share by which the new infections of `host` must fall for R0 to be 1; None if no share will do."""
        matrix, is_own = self.next_generation, np.array([name in host for name in self.drawn.infected])

        def excess(share):
            return _radius(matrix * (1 - share * is_own)[:, None]) - 1

        return brentq(excess, 0, 1, xtol=1e-12) if excess(0) > 0 > excess(1) else None

    def run(self, times):
        """The states at `times`, by the method of steps, with SciPy started again at every moment of change.

        A fixed stay releases what entered it one stay ago, and at the end of the first stay those who began in it.
        Its content is integrated afresh at each start, so that no error outlives it.
        """
        drawn, values, past = self.drawn, dict(self.drawn.values), []
        moments = [moment for each in drawn.interventions for moment in each.moments]
        triggers = [each.trigger for each in drawn.interventions if each.trigger]
        way_out = next((i for i, flow in enumerate(drawn.flows) if flow.stay), None)
        stay = np.inf if way_out is None else values[drawn.flows[way_out].stay]
        if way_out is not None:
            held = self.names.index(drawn.flows[way_out].source)
            exits = (self.change[held] < 0) & (np.arange(len(drawn.flows)) != way_out)
            hazard = self.rates(np.ones(len(self.names)))[exits].sum()
            survival = np.exp(-stay * hazard)
            first = survival * self.start[held] * self.change[:, way_out]
            moments.append((stay, lambda x, _: np.add(x, first, out=x)))

        def entering(when, part):
            return self.rates(part[0](when), part[1]) @ (self.change[held] > 0)

        def survivors(t, part):
            low, high = max(part[0].t_min, t - stay), part[0].t_max
            if high - low < 1e-11:
                return 0
            return quad(lambda s: entering(s, part) * np.exp(-hazard * (t - s)), low, high, epsabs=0, epsrel=1e-8)[0]

        def rates(t, x, earlier):
            flows = self.rates(x, values)
            if way_out is not None:
                flows[way_out] = survival * entering(t - stay, earlier) if earlier else 0
            return self.change @ flows

        t, x = 0.0, self.start.copy()
        while t < times[-1]:
            ends = [solution.t_max + stay for solution, _ in past]
            end = min(when for when in (*(m[0] for m in moments), *ends, t + stay, times[-1]) if when > t + 1e-11)
            earlier = next((part for part in past if part[0].t_min <= (t + end) / 2 - stay <= part[0].t_max), None)
            tests = [_crossing(self.compiled([test])) for test, _ in triggers]
            tight = {"rtol": 1e-11, "atol": 1e-25, "first_step": min(1e-3, end - t), "dense_output": True}
            solved = solve_ivp(rates, (t, end), x, "DOP853", events=tests, args=(earlier,), **tight)
            past.append((solved.sol, dict(values)))
            t, x = solved.t[-1], solved.y[:, -1].copy()
            if solved.status == 1:
                moments += triggers.pop()[1](t)
            for _, act in (moment for moment in moments if abs(moment[0] - t) <= 1e-11):
                act(x, values)
            if t > stay + 1e-9 and held in self.infected:
                x[held] = sum(survivors(t, part) for part in past)
        return np.array([next(part for part, _ in past if when <= part.t_max)(when) for when in times])


def _crossing(test):
    def event(_t, x, _earlier):
        return test(x)[0]

    event.terminal, event.direction = True, 1
    return event


def _radius(matrix):
    return abs(np.linalg.eigvals(matrix)).max()
