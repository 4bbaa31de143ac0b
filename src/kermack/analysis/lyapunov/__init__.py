"""Global stability, proved by a Lyapunov function or refuted by another equilibrium. SymPy is imported on first use."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from kermack.analysis.results.global_stability import FunctionCheck, GlobalStability, Proof
from kermack.model import Model

if TYPE_CHECKING:
    from kermack.analysis.results.equilibria import Equilibrium

__all__ = ["FunctionCheck", "GlobalStability", "Proof", "check_function", "prove"]


def prove(model: Model, equilibria: Sequence["Equilibrium"]) -> tuple[GlobalStability, ...]:
    """A verdict on each of the model's equilibria, which must be all that it has."""
    from kermack.analysis.lyapunov.verdicts import verdict

    return tuple(verdict(model, each, equilibria) for each in equilibria)


def check_function(model: Model, equilibria: Sequence["Equilibrium"], text: str) -> FunctionCheck:
    """Whether `text` is a Lyapunov function that proves the stable equilibrium globally stable."""
    from kermack.analysis.lyapunov.user_function import check

    return check(model, equilibria, text)
