"""The step from a function with V' <= 0 to the convergence of every path: boundedness, then LaSalle's principle."""

from collections.abc import Sequence
from dataclasses import dataclass

from kermack.analysis.lyapunov.lasalle import InvariantSet, LaSalleStep
from kermack.analysis.lyapunov.region import require_positivity, require_smoothness, sufficient_infected, unbounded
from kermack.analysis.lyapunov.system import PolynomialSystem
from kermack.analysis.lyapunov.terms import Certificate
from kermack.analysis.results.global_stability import Unproved


class Incomplete(Unproved):
    """V' <= 0 holds, but the compartments `unknown` are not shown to be bounded or to converge."""

    def __init__(self, reason: str, unknown: frozenset[int]) -> None:
        super().__init__(reason)
        self.unknown = unknown


@dataclass(frozen=True, eq=False)
class Argument:
    """A complete proof, before it is written out.

    A path converges if it starts with all the compartments `required` positive, so that V is finite, or with any one
    of `sufficient` positive. `sufficient` is None where every path converges.
    """

    system: PolynomialSystem
    certificate: Certificate
    steps: Sequence[LaSalleStep]
    required: frozenset[int]
    sufficient: frozenset[int] | None


def conclude(system: PolynomialSystem, certificate: Certificate) -> Argument:
    """The complete argument for global stability from a certificate. Raises Unproved if a step of it fails.

    The caller must have verified that -V' is the sum of its terms, and that their coefficients are positive.
    """
    require_positivity(system)
    require_smoothness(system, certificate)
    barriers = certificate.barriers()
    if barriers and certificate.bounds:
        raise Unproved("paths that start outside the region might reach its edge, where the function is infinite")
    if unknown := unbounded(system, certificate):
        raise Incomplete(f"nothing shows that `{system.names[min(unknown)]}` stays bounded", unknown)
    margin = [certificate.margin] if certificate.margin and certificate.threshold == "<" else []
    invariant_set = InvariantSet(system, [summand.term for summand in (*certificate.terms, *margin)], barriers)
    if invariant_set.unknown:
        reason = f"LaSalle's step does not pin down `{system.names[min(invariant_set.unknown)]}`"
        raise Incomplete(reason, frozenset(invariant_set.unknown))
    required = frozenset().union(*(system.atoms[s].variables if s in system.atoms else {s} for s in barriers))
    sufficient = sufficient_infected(system, required)
    return Argument(system, certificate, invariant_set.steps, required=required, sufficient=sufficient)
