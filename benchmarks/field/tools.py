"""Each tool's entries for a workload, used as well as its manual allows. Only the solving is timed."""

import tempfile
from contextlib import chdir
from functools import partial
from pathlib import Path

import numpy as np

from field.measure import Entry
from field.workloads import grouped_rates, seasonal_rates


def _sample(work, runs):
    return runs if work.is_sweep else None


def kermack(work):
    import kermack as km

    with tempfile.TemporaryDirectory() as folder:
        for name, text in work.files.items():
            Path(folder, name).write_text(text)
        model = km.parse(work.text, folder=folder)
    columns, grid = list(work.columns), (work.times[-1], work.times[1])
    if work.kind == "sensitivities":
        from kermack.model.transforms.sensitivities import sensitivity_name, with_sensitivities

        model = with_sensitivities(model, work.varied)
        columns += [sensitivity_name(column, name) for name in work.varied for column in work.columns]

    def entry(label, call):
        def ready(rtol, atol):
            return partial(call, *grid, rtol=rtol, atol=atol)

        return Entry(label, ready, lambda result: np.stack([result[name] for name in columns], axis=-1))

    if work.is_sweep:
        vary = dict(zip(work.varied, work.values.T, strict=True))
        yield entry("Kermack", partial(km.sweep, model, vary, threads=1))
        yield entry("Kermack, two threads", partial(km.sweep, model, vary, threads=2))
    else:
        yield entry("Kermack", partial(km.simulate, model))


def scipy(work):
    from scipy.integrate import odeint

    runs = _sample(work, 200 if work.kind == "sweep" else 20)

    def solve(rtol, atol):
        options = {"tfirst": True, "rtol": rtol, "atol": atol}
        return [odeint(work.rates, work.start, work.times, (tuple(p),), **options) for p in work.values[:runs].tolist()]

    if work.kind != "delay":
        yield Entry("SciPy odeint", lambda *tolerances: partial(solve, *tolerances), runs=runs)


def cyrk(work):
    import numba
    from CyRK import nb_diffeq_addr, nbsolve2_ivp

    if work.kind == "delay":
        return
    size, contacts = len(work.start), work.contacts
    plain = numba.njit(work.rates, fastmath=True)

    def listed(dy, t, y, p):
        for i, rate in enumerate(plain(t, y, p)):
            dy[i] = rate

    def grouped(dy, t, y, p):
        n = size // 4
        met = contacts @ numba.carray(y, size)[2 * n : 3 * n]
        for g in range(n):
            infections, onsets, recoveries = p[0] * y[g] * met[g] * (n / 1e6), y[n + g] * (1 / 3), p[1] * y[2 * n + g]
            dy[g], dy[n + g], dy[2 * n + g], dy[3 * n + g] = (
                -infections,
                infections - onsets,
                onsets - recoveries,
                recoveries,
            )

    address, runs = (
        nb_diffeq_addr(listed if contacts is None else grouped),
        _sample(work, 100 if work.kind == "seasonal" else 1000),
    )

    @numba.njit
    def solve(address, method, start, values, times, rtol, atol):
        out = np.full((len(values), len(times), size), np.nan)
        for run in range(len(values)):
            solved = nbsolve2_ivp(address, (0.0, times[-1]), start, method, times, False, values[run], rtol, atol)
            if solved.success:
                out[run] = solved.y.T
            solved.free()
        return out

    for method in ("LSODA", "BDF") if work.kind == "stiff" else ("RK45", "Tsit5", "DOP853"):
        call = partial(solve, address, method, work.start, work.values[:runs], work.times)
        yield Entry(f"CyRK with Numba, {method}", lambda *tolerances, call=call: partial(call, *tolerances), runs=runs)


def heyoka(work):
    import heyoka as hy

    if work.kind not in ("single", "sensitivities", "sweep", "seasonal"):
        return
    y = hy.make_vars(*(f"y{i}" for i in range(len(work.start))))
    rates = seasonal_rates(hy.cos) if work.kind == "seasonal" else work.rates
    system = list(zip(y, rates(hy.time, y, hy.par), strict=True))

    def one(tolerance, _):
        solver = hy.taylor_adaptive(system, work.start, pars=work.values[0], tol=tolerance, fast_math=True)

        def solve():
            solver.time, solver.state[:] = 0.0, work.start
            return solver.propagate_grid(work.times)[-1]

        return solve

    def batches(width, tolerance, _):
        start, grid = (np.repeat(x[:, None], width, axis=1) for x in (work.start, work.times))
        solver = hy.taylor_adaptive_batch(system, start, tol=tolerance, fast_math=True)

        def solve():
            out = np.empty((len(work.values), len(work.times), len(start)))
            for first in range(0, len(out), width):
                solver.set_time(0.0)
                solver.state[:], solver.pars[:] = start, work.values[first : first + width].T
                out[first : first + width] = solver.propagate_grid(grid)[-1].transpose(2, 0, 1)
            return out

        return solve

    if not work.is_sweep:
        yield Entry("heyoka", one, atols=(1,))
    for width in (4, 8) if work.is_sweep else ():
        yield Entry(f"heyoka, batches of {width}", partial(batches, width), atols=(1,))


def diffrax(work):
    import jax

    jax.config.update("jax_enable_x64", True)
    import diffrax as dx
    import jax.numpy as jnp

    if work.kind == "delay":
        return
    rates = seasonal_rates(jnp.cos) if work.kind == "seasonal" else work.rates
    rates = rates if work.contacts is None else grouped_rates(jnp.asarray(work.contacts), jnp)
    term, method = (
        dx.ODETerm(lambda t, y, p: jnp.asarray(rates(t, y, p))),
        dx.Kvaerno5() if work.kind == "stiff" else dx.Tsit5(),
    )
    runs = _sample(work, 1000 if work.kind == "sweep" else 100)

    def one(values, rtol, atol):
        control, save = dx.PIDController(rtol, atol), dx.SaveAt(ts=work.times)
        options = {"saveat": save, "stepsize_controller": control, "throw": False, "adjoint": dx.ForwardMode()}
        return dx.diffeqsolve(term, method, 0.0, work.times[-1], None, jnp.asarray(work.start), values, **options).ys

    solve = jax.jit(jax.vmap(one, (0, None, None)) if runs else one)
    values = jnp.asarray(work.values[:runs] if runs else work.values[0])
    yield Entry("diffrax", lambda rtol, atol: lambda: solve(values, rtol, atol).block_until_ready(), runs=runs)


def jitcdde(work):
    from jitcdde import jitcdde, t, y

    if work.kind != "delay":
        return
    infections, released = 0.5e-6 * y(0) * y(1), 0.2 * y(1, t - 60)
    solver = jitcdde([released - infections, infections - 0.2 * y(1), 0.2 * y(1) - released], verbose=False)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):  # its build would read our pyproject.toml
        solver.compile_C()

    def solve(rtol, atol):
        # Nobody was infected before the start: the past rises to the first state in an instant.
        solver.purge_past()
        solver.add_past_points([(time, [1e6, 0, 0], [0, 0, 0]) for time in (-61, -1e-7)])
        solver.add_past_point(0.0, work.start, [-5 * (1 - 1e-5), 5 * (1 - 1e-5) - 2, 2])
        solver.set_integration_parameters(rtol=rtol, atol=atol, first_step=0.1)
        solver.initial_discontinuities_handled = True
        return [work.start, *(solver.integrate(time) for time in work.times[1:])]

    yield Entry("JiTCDDE", lambda *tolerances: partial(solve, *tolerances))


def sbml_of(work):
    import kermack as km
    from kermack.formats.sbml import to_sbml

    return to_sbml(km.parse(work.text))


def roadrunner(work):
    import roadrunner as rr

    if work.kind not in ("single", "stiff") or work.is_sweep:
        return
    runner = rr.RoadRunner(sbml_of(work))
    runner.timeCourseSelections = list(work.columns)

    def solve(stiff, rtol, atol):
        runner.integrator.stiff, runner.integrator.relative_tolerance = stiff, rtol
        runner.integrator.absolute_tolerance = atol
        runner.reset()
        return runner.simulate(0, work.times[-1], len(work.times))

    yield Entry("libroadrunner", lambda *tolerances: partial(solve, work.kind == "stiff", *tolerances))


def pygom(work):
    from pygom import SimulateOde, Transition

    if work.kind not in ("single", "sweep"):
        return
    flows = (("S", "E", "beta*S*I/1e6"), ("E", "I", "E/3"), ("I", "R", "gamma*I"))
    steps = [Transition(origin=a, destination=b, equation=rate, transition_type="T") for a, b, rate in flows]
    model, runs = SimulateOde(list("SEIR"), ["beta", "gamma"], transition=steps), _sample(work, 20)

    def solve():
        paths = []
        for values in work.values[:runs].tolist():
            model.parameters, model.initial_values = values, (work.start, np.float64(0))
            paths.append(model.integrate(work.times[1:]))
        return paths

    yield Entry("PyGOM (it takes no tolerance)", lambda *_: solve, runs=runs, atols=(1,))


USUAL = (kermack, scipy)
PEERS = (cyrk, heyoka, diffrax, jitcdde, roadrunner, pygom)
