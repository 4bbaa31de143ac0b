"""The order in which arguments are tried: first those that hold for all values, then those that hold for these."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

from kermack.analysis.lyapunov.basis import Breadth, charts
from kermack.analysis.lyapunov.conclusion import Argument
from kermack.analysis.lyapunov.eliminated_state import remainder
from kermack.analysis.lyapunov.graph_theoretic import prove_network
from kermack.analysis.lyapunov.linear import prove_linear, prove_with_margin, repels
from kermack.analysis.lyapunov.quadratic import widen
from kermack.analysis.lyapunov.region import require_positivity
from kermack.analysis.lyapunov.system import PolynomialSystem, in_numbers
from kermack.analysis.lyapunov.volterra import NOT_FOUND, search
from kermack.analysis.lyapunov.writing import write
from kermack.analysis.results.global_stability import Proof, Unproved
from kermack.analysis.symbolic.budget import NoFormula, within_budget
from kermack.errors import ComputationError
from kermack.model import Model

State = Mapping[str, float]
Attempt = Callable[[], Argument]
Attempts = Callable[[PolynomialSystem], Iterator[Attempt]]

_STEPS = (500_000, 1_200_000)
_STEPS_PER_PAIR = 1500  # of compartments
_MOST_SEARCHED = 9  # compartments that bear on infection
_MOST_BEFORE_NETWORK = 6  # up to here, weights with formulas are worth the time
_BREADTHS: dict[tuple[bool, bool], tuple[Breadth, ...]] = {
    (False, False): ("squares", "both"),  # for all values
    (True, False): ("squares",),  # under conditions
    (True, True): ("squares", "differences"),  # for these values
}
_TOO_LONG = "the search ran out of its budget"


def find_proof(model: Model, state: State, free: State | None, attempts: Attempts) -> Proof:
    """`free` is the disease-free state, if there is one."""
    if (rest := remainder(model)) is None:
        return write(_find_argument(model, state, free, attempts), state)
    state, free = rest.added_to(state), free and rest.added_to(free)
    if state[rest.name] < 0:
        raise Unproved("it lies outside the states in which the equations make sense")
    return rest.taken_from(write(_find_argument(rest.model, state, free, attempts), state))


def _find_argument(model: Model, state: State, free: State | None, attempts: Attempts) -> Argument:
    failure = Unproved(NOT_FOUND)
    for as_numbers in (False, True):
        try:
            work = partial(_first_success, model, state, free, attempts, as_numbers)
            return within_budget(work, 2 * _steps(model, as_numbers))
        except NoFormula:
            failure = Unproved(_TOO_LONG)
        except OverflowError:
            failure = Unproved("the model's values are too far apart in size")
        except Unproved as unproved:
            failure = unproved
        except ComputationError as error:
            raise Unproved(error.cause) from None
    raise failure


def _steps(model: Model, as_numbers: bool) -> int:
    """For one attempt. All those in symbols together have twice as many, and so have those in numbers."""
    return _STEPS[as_numbers] + _STEPS_PER_PAIR * len(model.compartments) ** 2


def _first_success(model: Model, state: State, free: State | None, attempts: Attempts, as_numbers: bool) -> Argument:
    build = partial(in_numbers if as_numbers else PolynomialSystem, model)
    systems = [build(state)]
    if systems[0].settling:
        systems.append(build(state, settled=True))
    failures: list[Unproved] = []
    steps = _steps(model, as_numbers)
    for is_lenient in (True,) if as_numbers else (False, True):
        for system in systems:
            system.constants.is_lenient = is_lenient
        running = [(system, attempts(system)) for system in systems]
        while running:
            system, waiting = running.pop(0)
            system.constants.conditions.clear()
            try:
                if (attempt := next(waiting, None)) is None:
                    continue
                running.append((system, waiting))
                return _from_the_limit(within_budget(attempt, steps), free, build)
            except Unproved as failure:
                failures.append(failure)
            except NoFormula:
                failures.insert(0, Unproved(_TOO_LONG))
    raise failures[0] if failures else Unproved(NOT_FOUND)


def _from_the_limit(argument: Argument, free: State | None, build: Callable[..., PolynomialSystem]) -> Argument:
    """What holds where the totals have settled holds for every path, unless it can end where V is infinite."""
    system = argument.system
    if not system.is_limit or argument.seeds is None:
        return argument
    seeds = frozenset(system.names[i] for i in argument.seeds)
    if free is None or not repels(build(free, settled=True), seeds):
        raise Unproved("the infection might die out while the population settles")
    return replace(argument, certificate=replace(argument.certificate, threshold=">"))


def unaided(system: PolynomialSystem) -> Iterator[Attempt]:
    require_positivity(system)
    is_free = system.infected <= system.zero
    size = len(system.upstream(system.entries))
    if size > _MOST_BEFORE_NETWORK and not is_free:
        yield partial(prove_network, system)
    points = system.constants.points() if size <= _MOST_SEARCHED else [system.constants.values]
    if is_free:
        yield partial(prove_linear, system, points[:1])
        if not system.constants.is_lenient:
            return
        yield partial(prove_with_margin, system, points)
    if size <= _MOST_SEARCHED:
        yield from (partial(search, system, solved, "volterra", points) for solved in charts(system))
        if size <= _MOST_BEFORE_NETWORK and not is_free:
            yield partial(prove_network, system)
        for breadth in _BREADTHS[system.constants.is_lenient, system.as_numbers]:
            yield from (partial(search, system, solved, breadth, points) for solved in charts(system))
        if system.as_numbers and not any(star.symbols for star in system.star):
            yield from (partial(widen, system, solved, points) for solved in reversed(list(charts(system))))
