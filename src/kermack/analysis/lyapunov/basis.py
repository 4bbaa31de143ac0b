"""What the search may build a function from, and its derivative."""

from collections.abc import Collection, Iterator, Mapping
from itertools import combinations, combinations_with_replacement
from typing import Literal

from kermack.analysis.lyapunov.laurent import Monomial, Poly, powers, unit
from kermack.analysis.lyapunov.system import Form, PolynomialSystem, plain_sum
from kermack.analysis.lyapunov.terms import NonNegativeTerm, linear, volterra

Breadth = Literal["volterra", "squares", "both", "differences"]
"""Volterra's blocks alone; those of the infected, with squares; all of both; or both, and squared differences."""

_MOST_FOR_EVERY_SUM = 4


def charts(system: PolynomialSystem) -> Iterator[dict[int, Poly]]:
    """Ways to use the totals, and the divisors that are sums: not at all, or to write one compartment by the rest."""
    yield {}
    first = sorted(system.all, key=lambda i: (i not in system.susceptible, i in system.infected, i))
    last = sorted(system.all, key=lambda i: (i in system.infected, i in system.susceptible, -i))
    sums = [
        atom.inner - Poly({unit(slot): 1})
        for slot, atom in system.atoms.items()
        if atom.is_sum and atom.elasticity[1] == 1 and len(atom.variables) > 1
        if any(slot in rate.symbols for rate in system.rates)
    ]
    found: list[dict[int, Poly]] = [{}]
    for solved in (system.solved(first, sums), system.solved(last, sums)):
        divided = {symbol for rate in system.rates for symbol, power in powers(rate.content).items() if power < 0}
        if solved not in found and divided.isdisjoint(solved):
            found.append(solved)
            yield solved


def sums(system: PolynomialSystem, core: Collection[int]) -> list[Form]:
    found = []
    for members in (sorted(population.intersection(core)) for population in system.populations):
        if len(members) <= _MOST_FOR_EVERY_SUM:
            found += [subset for size in range(len(members)) for subset in combinations(members, size + 1)]
        else:
            found += [tuple(members[a:b]) for a, b in combinations(range(len(members) + 1), 2)]
    return [plain_sum(subset) for subset in found]


def blocks(
    system: PolynomialSystem, core: Collection[int], solved: Mapping[int, Poly], breadth: Breadth
) -> list[NonNegativeTerm]:
    """Volterra's x - x* - x* log(x/x*), or x itself where x* is zero, and squares."""
    chosen = [
        i for i in sorted(core) if i not in solved and (breadth != "squares" or i in system.infected | system.zero)
    ]
    found = [linear(i) if i in system.zero else volterra(i) for i in chosen]
    if breadth != "volterra":
        slots = divisors(system, solved)
        found += [*map(volterra, slots), *squares(system, core, slots)]
    return found


def squares(system: PolynomialSystem, core: Collection[int], slots: Collection[int]) -> list[NonNegativeTerm]:
    return [
        NonNegativeTerm("square", times, form)
        for times in (0, *(-unit(s) for s in slots))
        for form in sums(system, core)
    ]


def divisors(system: PolynomialSystem, solved: Mapping[int, Poly]) -> list[int]:
    """The atoms that stand in for a compartment."""
    return sorted({slot for value in solved.values() for slot in value.symbols if slot in system.atoms})


def terms(
    system: PolynomialSystem,
    rows: Collection[Monomial],
    core: Collection[int],
    solved: Mapping[int, Poly],
    breadth: Breadth,
) -> list[NonNegativeTerm]:
    """A term can only help if the derivative has the monomials that are positive in it: `rows` are all it might."""
    rows = {0, *rows}
    found = []
    for i in sorted(set(core) - system.zero - solved.keys()):
        for first, second in combinations_with_replacement(_rising(system, i), 2):
            for times in sorted(rows):
                if times + first + second in rows:
                    is_square = first == second == unit(i)
                    square, pair = (
                        NonNegativeTerm("square", times, plain_sum([i])),
                        NonNegativeTerm("pair", times, (), first, second),
                    )
                    found.append(square if is_square else pair)
    if breadth != "volterra":
        overs = [unit(slot) for slot in divisors(system, solved)]
        factors = [0, *(-d for d in overs), *(times - 2 * d for d in overs for times in (0, *map(unit, core)))]
        found += [NonNegativeTerm("square", times, form) for times in factors for form in sums(system, core)]
        found += _nils(system, rows, solved)
    if breadth == "differences":
        found += [NonNegativeTerm("square", 0, ((i, 1), (j, -1))) for i, j in combinations(sorted(core), 2)]
        for low, high in combinations(sorted(rows), 2):
            steps = powers(high - low)
            if len(steps) > 1 and system.zero.isdisjoint(steps) and not any(p % 2 for p in steps.values()):
                found.append(NonNegativeTerm("pair", low, (), (high - low) // 2, (high - low) // 2))
    return list(dict.fromkeys(found))


def _nils(
    system: PolynomialSystem, rows: Collection[Monomial], solved: Mapping[int, Poly]
) -> Iterator[NonNegativeTerm]:
    """With these the search knows what a divisor such as 1 + a S stands for."""
    for slot, atom in system.atoms.items():
        if atom.is_sum and slot not in divisors(system, solved) and 0 in system.by_state(atom.inner):
            divided = [row for row in sorted(rows) if powers(row).get(slot, 0) < 0]
            lowered = [row - unit(i) for row in divided for i in atom.variables]
            for times in (*divided, *(times for times in lowered if times + unit(slot) in rows)):
                yield from (NonNegativeTerm("nil", times, (), unit(slot), sign) for sign in (1, -1))


def _rising(system: PolynomialSystem, i: int) -> list[Monomial]:
    """Monomials in a compartment and its atoms that rise with it."""
    atoms = [unit(slot) for slot, atom in system.atoms.items() if atom.variables == {i}]
    atoms += [a - b for a in atoms for b in atoms if a != b]
    tried = [unit(i), *(power * unit(i) + sign * atom for atom in atoms for power in (0, 1, -1) for sign in (1, -1))]
    return [monomial for monomial in dict.fromkeys(tried) if system.monotony(monomial) == (i, 1)]
