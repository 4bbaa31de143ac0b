"""Where paths go: they stay positive, they stay bounded, and some sums end up below their values at the equilibrium."""

from collections.abc import Collection, Iterable, Sequence

from kermack.analysis.lyapunov.laurent import NOUGHT, UNITY, Monomial, Poly, powers, single, unit
from kermack.analysis.lyapunov.linear_program import Cone, Points
from kermack.analysis.lyapunov.matrices import is_stable
from kermack.analysis.lyapunov.system import Form, PolynomialSystem, plain_sum
from kermack.analysis.lyapunov.terms import Certificate, NonNegativeTerm, Piece
from kermack.analysis.results.global_stability import Unproved


def require_positivity(system: PolynomialSystem) -> None:
    """Whatever takes from a compartment stops when it is empty."""
    for i, rate in enumerate(system.raw):
        if system.names[i] in system.model.signed:
            raise Unproved(f"`{system.names[i]}` may be negative")
        for monomial, coefficient in system.by_state(rate).items():
            if i not in _needs(system, monomial) and system.constants.sign(coefficient) not in (0, 1):
                raise Unproved(f"the rates alone do not keep `{system.names[i]}` from falling below zero")


def _needs(system: PolynomialSystem, monomial: Monomial) -> set[int]:
    """The compartments without any one of which a monomial is zero."""
    needed = set()
    for symbol, power in powers(monomial).items():
        if power > 0 and symbol not in system.atoms:
            needed.add(symbol)
        elif power > 0 and system.atoms[symbol].inner.evident_sign == 1:
            needed |= {s for s in powers(system.atoms[symbol].inner.content) if s < system.slots}
    return needed


def room_terms(
    system: PolynomialSystem, monomials: Iterable[Monomial], bounds: Sequence[Form]
) -> list[NonNegativeTerm]:
    """What could help to show that a sum of these monomials is positive. A total has no room either way."""
    totals = [each.form for each in system.totals]
    forms = [*bounds, *totals, *(tuple((i, -weight) for i, weight in form) for form in totals)]
    found = []
    for monomial in monomials:
        held = {symbol for symbol, power in powers(monomial).items() if power > 0}
        found += [NonNegativeTerm("room", monomial - unit(i), form) for form in forms for i, _ in form if i in held]
        caps = [s for s in held if s in system.atoms and system.atoms[s].inner.evident_sign == -1]
        found += [
            NonNegativeTerm("cap", monomial - unit(s), first=unit(s)) for s in caps if system.atoms[s].star == UNITY
        ]
    return list(dict.fromkeys(found))


def combine(
    system: PolynomialSystem, given: Sequence[Poly], terms: Sequence[NonNegativeTerm], points: Points
) -> tuple[dict[int, Poly], list[Piece]] | None:
    """Positive multiples of the first of `given` and of any others, whose sum is that of some terms and monomials."""
    columns = [system.by_state(poly) for poly in (*given, *(-term.poly(system) for term in terms))]
    terms = [*terms, *(NonNegativeTerm("plain", monomial) for monomial in dict.fromkeys(m for c in columns for m in c))]
    columns += [{term.times: -UNITY} for term in terms[len(columns) - len(given) :]]
    sizes = Cone(columns, [1.0] * len(columns), system.constants, points).solve([0])
    if sizes is None:
        return None
    pieces = [Piece(terms[j - len(given)], size, sizes[0]) for j, size in sizes.items() if j >= len(given)]
    return {j: size for j, size in sizes.items() if j < len(given)}, pieces


def as_positive(system: PolynomialSystem, poly: Poly, bounds: Sequence[Form], points: Points) -> list[Piece] | None:
    """As terms that cannot be negative within the bounds."""
    poly, divisor = system.without_sums(poly)
    parts = {m: size for m, part in system.by_state(poly).items() if (size := system.constants.tidy(part))}
    if all(size.evident_sign == 1 for size in parts.values()):
        return [Piece(NonNegativeTerm("plain", monomial + divisor), size) for monomial, size in parts.items()]
    helps = room_terms(system, parts, bounds)
    helps += room_terms(system, [term.times for term in helps if term.kind == "cap"], bounds)
    found = combine(system, [poly], helps, points)
    return None if found is None else [piece.times(single(divisor), system) for piece in found[1]]


def find_bounds(
    system: PolynomialSystem, groups: Sequence[Sequence[Form]], known: Sequence[Form], points: Points
) -> list[Form]:
    """`known`, and each group of sums that no path can leave the underside of, and that every path approaches."""
    found = list(known)
    for group in groups:
        group = [form for form in group if form not in found]
        if group and _attracts(system, group, found, points):
            found += group
    return found


def _attracts(system: PolynomialSystem, group: Sequence[Form], known: Sequence[Form], points: Points) -> bool:
    """The rooms s under the sums must obey s' >= A s wherever they are negative, for a stable Metzler matrix A."""
    rooms = [-system.deviation(form) for form in group]
    matrix: dict[int, dict[int, Poly]] = {}
    for k, form in enumerate(group):
        rate, divisor = system.without_sums(-system.change(form))
        scale = single(-divisor).replaced({slot: atom.inner for slot, atom in system.atoms.items() if atom.is_sum})
        others = [j for j in range(len(group)) if j != k]
        own = [term for term in room_terms(system, system.by_state(rate), [form]) if term.form == form and term.times]
        given = [rate, rooms[k] * scale, *(-rooms[j] * scale for j in others), *(term.poly(system) for term in own)]
        monomials = dict.fromkeys(m for poly in given for m in system.by_state(poly))
        # Outside the known bounds their rooms are negative, and so must not be multiplied without limit.
        limited = {i for each in known for i, _ in each}
        helps = room_terms(system, monomials, known)
        helps = [term for term in helps if term.form not in known or powers(term.times).keys() <= limited]
        found = combine(system, given, helps, points)
        if found is None or 1 not in found[0]:
            return False
        matrix[k] = {k: -found[0][1]} | {j: found[0][n] for n, j in enumerate(others, 2) if n in found[0]}
    return is_stable(matrix, system.constants)


def population_bounds(system: PolynomialSystem, points: Points) -> list[Form]:
    totals = [each.form for each in system.totals]
    sums = [plain_sum(members) for members in system.populations if members - system.zero]
    return find_bounds(system, [[form] for form in sums if form not in totals], [], points)


def compartment_bounds(system: PolynomialSystem, known: Sequence[Form], points: Points) -> list[Form]:
    """Each compartment alone, in the order of the flows, and then those of a population together."""
    forms = [[plain_sum([i]) for i in sorted(members - system.zero)] for members in system.populations]
    order = sorted((form for group in forms for form in group), key=lambda form: len(system.upstream([form[0][0]])))
    return find_bounds(
        system, [*([form] for form in order), *(group for group in forms if len(group) > 1)], known, points
    )


def unbounded(system: PolynomialSystem, certificate: Certificate) -> frozenset[int]:
    """The compartments that are not shown to stay bounded along every path."""
    forms = [each.form for each in (*system.totals, *system.settling)]
    bounded: set[int] = set()
    if not system.is_limit:
        forms += certificate.bounds or _bounded_by(system, certificate.parts)
    for form in forms:
        if len({weight > 0 for _, weight in form}) == 1:
            bounded |= {i for i, _ in form}
    rates = system.raw if system.is_limit else system.rates
    while rest := system.all - bounded:
        sums = [*({i} for i in rest), *system.populations]
        found = next((members for members in sums if members & rest and _drains(system, members, bounded, rates)), None)
        if found is None:
            break
        bounded |= found
    return system.all - bounded


def _bounded_by(system: PolynomialSystem, parts: Sequence[Piece]) -> list[Form]:
    forms = []
    for term in (part.term for part in parts):
        if term.kind == "square" and not term.times:
            forms.append(term.form)
        elif term.kind in ("g", "plain"):
            (symbol,) = powers(term.first + term.times)
            inner = system.by_state(system.atoms[symbol].inner) if symbol in system.atoms else [unit(symbol)]
            forms += [plain_sum(powers(monomial)) for monomial in inner if len(powers(monomial)) == 1]
    return forms


def _drains(system: PolynomialSystem, members: Collection[int], bounded: set[int], rates: Sequence[Poly]) -> bool:
    """Whether a sum gains only at a bounded rate, and loses in proportion to each member that might be large."""
    parts = system.by_state(system.change(plain_sum(members), rates))
    sign = system.constants.sign
    return all(sign(parts.get(unit(i), NOUGHT)) == -1 for i in members if i not in bounded) and all(
        system.variables(single(monomial)) <= bounded or sign(part) in (0, -1) for monomial, part in parts.items()
    )


def require_smoothness(system: PolynomialSystem, certificate: Certificate) -> None:
    """Nothing that is divided by, or has its root taken, approaches zero."""
    barriers = certificate.barriers()
    for rate in system.rates:
        for symbol, power in powers(rate.content).items():
            if power < 0 and symbol in system.all and symbol not in barriers:
                raise Unproved(f"a rate divides by `{system.names[symbol]}`, which might approach zero")
    totals = [{i for i, _ in each.form} for each in system.totals if all(weight > 0 for _, weight in each.form)]
    for slot, atom in system.atoms.items():
        monomials = system.by_state(atom.inner)
        alone = {i for i in atom.variables if unit(i) in monomials}
        is_safe = slot in barriers or any(powers(monomial).keys() <= barriers for monomial in monomials)
        if atom.inner.evident_sign == -1 or 0 in monomials or (is_safe and not system.is_limit):
            continue
        if not any(members <= alone and members - system.zero for members in totals) and not _is_fed(system, alone):
            raise Unproved(f"a rate has the root or the inverse of `{atom.shown}`, which might approach zero")


def _is_fed(system: PolynomialSystem, members: set[int]) -> bool:
    """Whether a sum has a steady inflow, and loses only in proportion to its members."""
    parts = system.by_state(system.change(plain_sum(members), system.raw))
    return system.constants.sign(parts.get(0, NOUGHT)) == 1 and all(
        part.evident_sign == 1 or (_needs(system, monomial) & members and min(powers(monomial).values()) > 0)
        for monomial, part in parts.items()
        if monomial
    )


def seeds(system: PolynomialSystem, needed: Collection[int]) -> frozenset[int] | None:
    """The infected compartments from any one of which all the `needed` fill at once. None if they fill anyway."""
    sources = [
        [
            system.variables(single(sum(unit(s) for s, p in powers(m).items() if p > 0)))
            for m, part in system.by_state(rate).items()
            if i not in _needs(system, m) and system.constants.tidy(part).evident_sign == 1
        ]
        for i, rate in enumerate(system.raw)
    ]
    occupied = [
        {i for i, _ in each.form}
        for each in system.totals
        if not each.pace and all(weight > 0 for _, weight in each.form) and any(system.star[i] for i, _ in each.form)
    ]

    def spread(filled: set[int]) -> set[int]:
        while more := {i for i in system.all - filled if any(source <= filled for source in sources[i])}:
            filled = filled | more
        return filled

    def fills(filled: set[int]) -> bool:
        filled, count = spread(filled), -1
        while count < len(filled) and not filled.issuperset(needed):
            count = len(filled)
            for members in (members for members in occupied if filled.isdisjoint(members)):
                filled = set.intersection(*(spread(filled | {i}) for i in members))  # one of them holds someone
        return filled.issuperset(needed)

    return None if fills(set()) else frozenset(i for i in system.infected if fills({i}))
