"""Global stability, proved by a Lyapunov function, or refuted by instability or by another equilibrium.

Floating point only proposes a function; exact arithmetic decides. SymPy is imported on first use. The stages are:

1. `verdicts`          settles the cases that need no function, or that no proof here covers
2. `eliminated_state`  restores a compartment that the author eliminated, as R in N - S - I
3. `system`            writes the rates as Laurent polynomials about the equilibrium, through `to_polynomial`
4. `strategy`          tries the kinds of function in turn, in symbols and then in numbers, within a budget:
   `linear`            linear in the infected, for the disease-free state
   `volterra`          Volterra functions and squares, from the `basis`, by a `linear_program`
   `graph_theoretic`   Volterra functions weighted by Kirchhoff's theorem, for large models
   `quadratic`         general quadratic forms, by column generation
   `user_function`     or the user's own, after a search for a `counterexample`
5. `conclusion`        checks positivity and boundedness (`region`), and applies LaSalle's principle (`lasalle`)
6. `writing`           turns the argument into the formulas and sentences of a `Proof`

The exact algebra is in `laurent` (polynomials), `constants` (signs under the equilibrium's relations), `krawczyk`
(interval enclosures), `gaussian_elimination` (null vectors) and `metzler` (stability of matrices).

A new kind of function is a module that builds a `terms.Certificate`, verifies its identity and signs, and passes it to
`conclusion.conclude`; and a line in `strategy.automatic_attempts`.
"""

from collections.abc import Sequence

from kermack.analysis.results.equilibria import Equilibrium
from kermack.analysis.results.global_stability import FunctionCheck, GlobalStability
from kermack.model import Model

__all__ = ["FunctionCheck", "GlobalStability", "check_function", "prove"]


def prove(model: Model, equilibria: Sequence[Equilibrium]) -> tuple[GlobalStability, ...]:
    """The verdict on the global stability of each of `equilibria`, which must be all that the model has."""
    from kermack.analysis.lyapunov.verdicts import verdict

    return tuple(verdict(model, each, equilibria) for each in equilibria)


def check_function(model: Model, equilibria: Sequence[Equilibrium], text: str) -> FunctionCheck:
    """The verdict on whether the Lyapunov function `text` proves the likeliest of `equilibria` globally stable."""
    from kermack.analysis.lyapunov.user_function import check

    return check(model, equilibria, text)
