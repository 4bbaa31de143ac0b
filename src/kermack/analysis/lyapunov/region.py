"""The region of a proof: positivity, boundedness, and attracting sets of the form sum <= its steady value.

A bound is such a sum of compartments, and its slack is its steady value less the sum. A total is a sum that is held at
its steady value, and an atom is a divisor, root or exponential (see `to_polynomial`).
"""

from collections.abc import Collection, Iterable, Iterator, Sequence

from kermack.analysis.lyapunov.laurent import ONE, ZERO, Monomial, Poly, powers, single, unit
from kermack.analysis.lyapunov.linear_program import LinearProgram, Points
from kermack.analysis.lyapunov.metzler import is_hurwitz
from kermack.analysis.lyapunov.system import Form, PolynomialSystem, plain_sum
from kermack.analysis.lyapunov.terms import Certificate, NonNegativeTerm, Summand
from kermack.analysis.results.global_stability import Unproved


def require_positivity(system: PolynomialSystem) -> None:
    """Raise Unproved unless the system is quasi-positive: no rate is negative where its compartment is 0."""
    for i, rate in enumerate(system.raw):
        if system.names[i] in system.model.signed:
            raise Unproved(f"`{system.names[i]}` may be negative")
        for monomial, coefficient in system.by_state(rate).items():
            if i not in _vanishes_with(system, monomial) and system.constants.sign(coefficient) not in (0, 1):
                raise Unproved(f"the rates alone do not keep `{system.names[i]}` from falling below zero")


def _vanishes_with(system: PolynomialSystem, monomial: Monomial) -> set[int]:
    """The compartments x for which x = 0 makes a monomial zero."""
    required = set()
    for symbol, power in powers(monomial).items():
        if power > 0 and symbol not in system.atoms:
            required.add(symbol)
        elif power > 0 and system.atoms[symbol].inner.evident_sign == 1:
            required |= {s for s in powers(system.atoms[symbol].inner.content) if s < system.slots}
    return required


def constraint_terms(
    system: PolynomialSystem, monomials: Iterable[Monomial], bounds: Sequence[Form]
) -> list[NonNegativeTerm]:
    """The products of a monomial and a slack that could help to show a sum of `monomials` non-negative.

    The slacks are those of the `bounds`, of atoms that never exceed 1, and of the totals, which are zero and so come
    with either sign.
    """
    totals = [each.form for each in system.totals]
    forms = [*bounds, *totals, *(tuple((i, -weight) for i, weight in form) for form in totals)]
    found = []
    for monomial in monomials:
        held = {symbol for symbol, power in powers(monomial).items() if power > 0}
        found += [NonNegativeTerm("slack", monomial - unit(i), form) for form in forms for i, _ in form if i in held]
        caps = [s for s in held if s in system.atoms and system.atoms[s].inner.evident_sign == -1]
        caps = [s for s in caps if system.atoms[s].star == ONE]
        found += [NonNegativeTerm("atom_slack", monomial - unit(s), first=unit(s)) for s in caps]
    return list(dict.fromkeys(found))


def conic_combination(
    system: PolynomialSystem, given: Sequence[Poly], terms: Sequence[NonNegativeTerm], points: Points
) -> tuple[dict[int, Poly], list[Summand]] | None:
    """Positive coefficients c and summands for which Σ c_j given[j] = c_0 Σ summands, or None.

    The first of `given` must take part. The summands are positive multiples of `terms` and of monomials.
    """
    columns = [system.by_state(poly) for poly in (*given, *(-term.poly(system) for term in terms))]
    terms = [*terms, *(NonNegativeTerm("monomial", m) for m in dict.fromkeys(m for c in columns for m in c))]
    columns += [{term.multiplier: -ONE} for term in terms[len(columns) - len(given) :]]
    coeffs = LinearProgram(columns, [1.0] * len(columns), system.constants, points).solve([0])
    if coeffs is None:
        return None
    summands = [Summand(terms[j - len(given)], coeff, coeffs[0]) for j, coeff in coeffs.items() if j >= len(given)]
    return {j: coeff for j, coeff in coeffs.items() if j < len(given)}, summands


def as_nonnegative(
    system: PolynomialSystem, poly: Poly, bounds: Sequence[Form], points: Points
) -> list[Summand] | None:
    """A polynomial as a sum of terms that are non-negative within `bounds`, or None."""
    poly, divisor = system.clear_sums(poly)
    parts = {m: coeff for m, part in system.by_state(poly).items() if (coeff := system.constants.reduce(part))}
    if all(coeff.evident_sign == 1 for coeff in parts.values()):
        return [Summand(NonNegativeTerm("monomial", monomial + divisor), coeff) for monomial, coeff in parts.items()]
    usable = constraint_terms(system, parts, bounds)
    usable += constraint_terms(system, [term.multiplier for term in usable if term.kind == "atom_slack"], bounds)
    found = conic_combination(system, [poly], usable, points)
    return None if found is None else [summand.multiplied(single(divisor), system) for summand in found[1]]


def attracting_regions(system: PolynomialSystem, points: Points) -> Iterator[tuple[Form, ...]]:
    """The bounds of two forward invariant and attracting regions, the second within the first.

    The first bounds whole populations, other than those that are totals. The second also bounds single compartments:
    each is tried alone, beginning with those that depend on the fewest others, and then those of a population together.
    """
    bounds: list[Form] = []

    def narrowed(groups: Iterable[Sequence[Form]]) -> tuple[Form, ...]:
        for group in groups:
            group = [form for form in group if form not in bounds]
            if group and _attracts(system, group, bounds, points):
                bounds.extend(group)
        return tuple(bounds)

    totals = [each.form for each in system.totals]
    sums = [plain_sum(members) for members in system.populations if members - system.zero]
    yield narrowed([[form] for form in sums if form not in totals])
    forms = [[plain_sum([i]) for i in sorted(members - system.zero)] for members in system.populations]
    order = sorted([form for group in forms for form in group], key=lambda form: len(system.upstream([form[0][0]])))
    yield narrowed([[form] for form in order] + [group for group in forms if len(group) > 1])


def _attracts(system: PolynomialSystem, group: Sequence[Form], known: Sequence[Form], points: Points) -> bool:
    """Whether the region of a group of bounds is forward invariant and attracting, by the comparison principle.

    The slacks s must obey s' >= A s wherever they are negative, for a Metzler matrix A that is Hurwitz.
    """
    slacks = [-system.deviation(form) for form in group]
    matrix: dict[int, dict[int, Poly]] = {}
    for k, form in enumerate(group):
        rate, divisor = system.clear_sums(-system.rate_of(form))
        scale = single(-divisor).replaced(system.sums)
        others = [j for j in range(len(group)) if j != k]
        own = [t for t in constraint_terms(system, system.by_state(rate), [form]) if t.form == form and t.multiplier]
        given = [rate, slacks[k] * scale, *(-slacks[j] * scale for j in others), *(term.poly(system) for term in own)]
        monomials = dict.fromkeys(m for poly in given for m in system.by_state(poly))
        # Outside the known bounds their slacks are negative, and so must not be multiplied without limit.
        limited = {i for each in known for i, _ in each}
        usable = constraint_terms(system, monomials, known)
        usable = [term for term in usable if term.form not in known or powers(term.multiplier).keys() <= limited]
        found = conic_combination(system, given, usable, points)
        if found is None or 1 not in found[0]:
            return False
        matrix[k] = {k: -found[0][1]} | {j: found[0][n] for n, j in enumerate(others, 2) if n in found[0]}
    return is_hurwitz(matrix, system.constants)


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
        found = next((each for each in sums if each & rest and _dissipates(system, each, bounded, rates)), None)
        if found is None:
            break
        bounded |= found
    return system.all - bounded


def _bounded_by(system: PolynomialSystem, parts: Sequence[Summand]) -> list[Form]:
    """The sums that stay bounded wherever the function with these `parts` does."""
    forms = []
    for term in (part.term for part in parts):
        if term.kind == "square" and not term.multiplier:
            forms.append(term.form)
        elif term.kind in ("g", "monomial"):
            (symbol,) = powers(term.first + term.multiplier)
            inner = system.by_state(system.atoms[symbol].inner) if symbol in system.atoms else [unit(symbol)]
            forms += [plain_sum(powers(monomial)) for monomial in inner if len(powers(monomial)) == 1]
    return forms


def _dissipates(system: PolynomialSystem, members: Collection[int], bounded: set[int], rates: Sequence[Poly]) -> bool:
    """Whether a sum gains only at a bounded rate, and loses in proportion to each member not yet `bounded`."""
    parts = system.by_state(system.rate_of(plain_sum(members), rates))
    sign = system.constants.sign
    return all(sign(parts.get(unit(i), ZERO)) == -1 for i in members if i not in bounded) and all(
        system.variables(single(monomial)) <= bounded or sign(part) in (0, -1) for monomial, part in parts.items()
    )


def require_smoothness(system: PolynomialSystem, certificate: Certificate) -> None:
    """Raise Unproved unless every divisor and radicand in the rates is shown to stay away from zero."""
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
        if not any(members <= alone and members - system.zero for members in totals) and not _has_inflow(system, alone):
            raise Unproved(f"a rate has the root or the inverse of `{atom.shown}`, which might approach zero")


def _has_inflow(system: PolynomialSystem, members: set[int]) -> bool:
    """Whether a sum has a constant inflow and loses only in proportion to its members, and so stays above zero."""
    parts = system.by_state(system.rate_of(plain_sum(members), system.raw))
    return system.constants.sign(parts.get(0, ZERO)) == 1 and all(
        part.evident_sign == 1 or (_vanishes_with(system, monomial) & members and min(powers(monomial).values()) > 0)
        for monomial, part in parts.items()
        if monomial
    )


def sufficient_infected(system: PolynomialSystem, required: Collection[int]) -> frozenset[int] | None:
    """The infected compartments of which any one, if positive at the start, makes all `required` positive for t > 0.

    It is None if the `required` become positive from any start.
    """
    sources = [
        [
            system.variables(single(sum(unit(s) for s, p in powers(m).items() if p > 0)))
            for m, part in system.by_state(rate).items()
            if i not in _vanishes_with(system, m) and system.constants.reduce(part).evident_sign == 1
        ]
        for i, rate in enumerate(system.raw)
    ]
    occupied = [
        {i for i, _ in each.form}
        for each in system.totals
        if not each.decay_rate
        and all(weight > 0 for _, weight in each.form)
        and any(system.star[i] for i, _ in each.form)
    ]

    def closure(filled: set[int]) -> set[int]:
        """The compartments `filled`, and all that get an inflow whose factors are all filled, and so on."""
        while more := {i for i in system.all - filled if any(source <= filled for source in sources[i])}:
            filled = filled | more
        return filled

    def fills(filled: set[int]) -> bool:
        filled, count = closure(filled), -1
        while count < len(filled) and not filled.issuperset(required):
            count = len(filled)
            for members in (members for members in occupied if filled.isdisjoint(members)):
                filled = set.intersection(*(closure(filled | {i}) for i in members))  # one of them is positive
        return filled.issuperset(required)

    return None if fills(set()) else frozenset(i for i in system.infected if fills({i}))
