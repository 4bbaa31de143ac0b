"""The order in which proofs are tried: for all parameter values, then under conditions, then for the model's own."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

from kermack.analysis.lyapunov.basis import BasisKind, substitutions
from kermack.analysis.lyapunov.conclusion import Argument
from kermack.analysis.lyapunov.eliminated_state import remainder
from kermack.analysis.lyapunov.graph_theoretic import prove_graph_theoretic
from kermack.analysis.lyapunov.linear import is_weak_repeller, prove_linear, prove_with_margin
from kermack.analysis.lyapunov.quadratic import prove_quadratic
from kermack.analysis.lyapunov.region import require_positivity
from kermack.analysis.lyapunov.system import PolynomialSystem, in_numbers
from kermack.analysis.lyapunov.volterra import NOT_FOUND, prove_volterra
from kermack.analysis.lyapunov.writing import write
from kermack.analysis.results.global_stability import Proof, Unproved
from kermack.analysis.symbolic.budget import NoFormula, within_budget
from kermack.errors import ComputationError
from kermack.model import Model

State = Mapping[str, float]
Builder = Callable[..., PolynomialSystem]  # from a state, and whether the limit system is meant
Attempt = Callable[[], Argument]
Attempts = Callable[[PolynomialSystem], Iterator[Attempt]]

_STEPS = (500_000, 1_200_000)  # of one attempt: in symbols, and in numbers
_STEPS_PER_PAIR = 1500  # of compartments
_MOST_SEARCHED = 9  # compartments that bear on infection
_MOST_BEFORE_GRAPH = 6  # up to here, weights with formulas are worth the time
_BASIS_KINDS: dict[tuple[bool, bool], tuple[BasisKind, ...]] = {
    (False, False): ("squares", "both"),  # for all values
    (True, False): ("squares",),  # under conditions
    (True, True): ("squares", "differences"),  # for these values
}
_TOO_LONG = "the search ran out of its budget"


def find_proof(model: Model, state: State, free: State | None, attempts: Attempts) -> Proof:
    """The proof from the first of `attempts` that succeeds for the equilibrium `state`.

    `free` is the disease-free state, if there is one. Raises Unproved if no attempt succeeds.
    """
    if (rest := remainder(model)) is None:
        return write(_find_argument(model, state, free, attempts), state)
    state, free = rest.added_to(state), free and rest.added_to(free)
    if state[rest.name] < 0:
        raise Unproved("it lies outside the states in which the equations make sense")
    return rest.proof_of(_find_argument(rest.model, state, free, attempts), state)


def _find_argument(model: Model, state: State, free: State | None, attempts: Attempts) -> Argument:
    """The argument from a search in symbols, or else in numbers. Each search has the budget of two attempts."""
    failure = Unproved(NOT_FOUND)
    for as_numbers in (False, True):
        build = partial(in_numbers if as_numbers else PolynomialSystem, model)
        steps = _STEPS[as_numbers] + _STEPS_PER_PAIR * len(model.compartments) ** 2
        try:
            return within_budget(partial(_first_success, build, state, free, attempts, steps), 2 * steps)
        except NoFormula:
            failure = Unproved(_TOO_LONG)
        except OverflowError:
            failure = Unproved("the model's values are too far apart in size")
        except Unproved as unproved:
            failure = unproved
        except ComputationError as error:
            raise Unproved(error.cause) from None
    raise failure


def _first_success(build: Builder, state: State, free: State | None, attempts: Attempts, steps: int) -> Argument:
    """The first argument that an attempt gives within `steps`, taking turns between the system and its limit system."""
    systems = [build(state)]
    if systems[0].settling:
        systems.append(build(state, settled=True))
    failures: list[Unproved] = []
    for allows_conditions in (True,) if systems[0].as_numbers else (False, True):
        for system in systems:
            system.constants.allows_conditions = allows_conditions
        running = [(system, attempts(system)) for system in systems]
        while running:
            system, waiting = running.pop(0)
            system.constants.conditions.clear()
            try:
                if (attempt := next(waiting, None)) is None:
                    continue
                running.append((system, waiting))
                return _beyond_limit_system(within_budget(attempt, steps), free, build)
            except Unproved as failure:
                failures.append(failure)
            except NoFormula:
                failures.insert(0, Unproved(_TOO_LONG))
    raise failures[0] if failures else Unproved(NOT_FOUND)


def _beyond_limit_system(argument: Argument, free: State | None, build: Builder) -> Argument:
    """An argument about a limit system, extended to the asymptotically autonomous original.

    Where V is infinite on the disease-free boundary, that boundary must be a weak repeller, so that no path with an
    infection converges to it. The proof then needs R0 > 1. Raises Unproved if that is not shown.
    """
    system = argument.system
    if not system.is_limit or argument.sufficient is None:
        return argument
    sufficient = frozenset(system.names[i] for i in argument.sufficient)
    if free is None or not is_weak_repeller(build(free, settled=True), sufficient):
        raise Unproved("the infection might die out while the population settles")
    return replace(argument, certificate=replace(argument.certificate, threshold=">"))


def automatic_attempts(system: PolynomialSystem) -> Iterator[Attempt]:
    """The attempts at a proof where the user gives no function, the simplest kinds of function first."""
    require_positivity(system)
    is_free = system.infected <= system.zero
    size = len(system.upstream(system.entries))
    if size > _MOST_BEFORE_GRAPH and not is_free:
        yield partial(prove_graph_theoretic, system)
    points = system.constants.points() if size <= _MOST_SEARCHED else [system.constants.values]
    if is_free:
        yield partial(prove_linear, system, points[:1])
        if not system.constants.allows_conditions:
            return
        yield partial(prove_with_margin, system, points)
    if size <= _MOST_SEARCHED:
        yield from (partial(prove_volterra, system, solved, "volterra", points) for solved in substitutions(system))
        if size <= _MOST_BEFORE_GRAPH and not is_free:
            yield partial(prove_graph_theoretic, system)
        for kind in _BASIS_KINDS[system.constants.allows_conditions, system.as_numbers]:
            yield from (partial(prove_volterra, system, solved, kind, points) for solved in substitutions(system))
        if system.as_numbers and not any(star.symbols for star in system.star):
            for solved in reversed(list(substitutions(system))):
                yield partial(prove_quadratic, system, solved, points)
