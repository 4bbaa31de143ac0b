"""From a function that never rises to the convergence of every path."""

from collections.abc import Sequence
from dataclasses import dataclass

from kermack.analysis.lyapunov.lasalle import Deduction, LaSalleStep
from kermack.analysis.lyapunov.region import require_positivity, require_smoothness, seeds, unbounded
from kermack.analysis.lyapunov.system import PolynomialSystem
from kermack.analysis.lyapunov.terms import Certificate
from kermack.analysis.results.global_stability import Unproved


class Incomplete(Unproved):
    """V never rises, but it leaves some compartments `open`."""

    def __init__(self, reason: str, open: frozenset[int]) -> None:
        super().__init__(reason)
        self.open = open


@dataclass(frozen=True, eq=False)
class Argument:
    """Paths converge if they start with all of `needed` positive, or with any one of the `seeds`.

    `seeds` is None where every path converges.
    """

    system: PolynomialSystem
    certificate: Certificate
    steps: Sequence[LaSalleStep]
    needed: frozenset[int]
    seeds: frozenset[int] | None


def conclude(system: PolynomialSystem, certificate: Certificate) -> Argument:
    """The certificate's identity and signs must be known to hold."""
    require_positivity(system)
    require_smoothness(system, certificate)
    barriers = certificate.barriers()
    if barriers and certificate.bounds:
        raise Unproved("paths that start outside the region might reach its edge, where the function is infinite")
    if loose := unbounded(system, certificate):
        raise Incomplete(f"nothing shows that `{system.names[min(loose)]}` stays bounded", loose)
    strict = [
        *certificate.terms,
        *([certificate.margin] if certificate.margin and certificate.threshold == "<" else []),
    ]
    deduction = Deduction(system, [piece.term for piece in strict], barriers)
    if deduction.open:
        reason = f"LaSalle's step does not pin down `{system.names[min(deduction.open)]}`"
        raise Incomplete(reason, frozenset(deduction.open))
    needed = frozenset().union(*(system.atoms[s].variables if s in system.atoms else {s} for s in barriers))
    return Argument(system, certificate, deduction.steps, needed, seeds(system, needed))
