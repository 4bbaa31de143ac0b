"""What is known of an equilibrium's global stability, and the argument for it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import sympy as sp

Status = Literal["proved", "false", "unknown"]
Method = Literal["linear", "volterra", "network", "given"]
Sentence = tuple[Any, ...]
"""Words and SymPy formulas in turn."""


class Unproved(Exception):
    """One line of argument has failed. The message completes "It is unknown, because ..."."""


@dataclass(frozen=True, eq=False)
class Proof:
    """V is the sum of `parts`, none negative. In the `region`, V' is the sum of `terms`, none positive.

    In `parts` and `terms`, g(z) stands for z - 1 - log z. `function` and `derivative` have it written out.
    """

    method: Method
    parts: "tuple[sp.Expr, ...]"
    terms: "tuple[sp.Expr, ...]"
    function: "sp.Expr"
    derivative: "sp.Expr"
    region: "tuple[sp.Basic, ...]"  # besides that no compartment is negative
    starts: Sentence  # the paths that are proved to converge
    scope: Sentence  # the parameter values for which they do
    for_all_values: bool
    setting: tuple[Sentence, ...]  # why the region may be assumed
    signs: tuple[Sentence, ...]  # why the weights and the terms have their signs, where that is not evident
    steps: tuple[Sentence, ...]  # LaSalle's
    stars: Mapping[str, str]  # the names of the values at the equilibrium, and what each is the value of
    weights: tuple[str, ...]  # the names of those that are known to exist, and have no formula
    values: Mapping[str, float]  # of all the names in the formulas but the compartments


@dataclass(frozen=True, eq=False)
class GlobalStability:
    """`reason` is a clause. There is a `proof` exactly when the status is `proved`."""

    status: Status
    reason: str
    proof: Proof | None = None


@dataclass(frozen=True, eq=False)
class FunctionCheck:
    """Whether a user's function proves an equilibrium globally stable. `false` speaks of the function alone."""

    text: str
    equilibrium: int  # its position among the equilibria
    kind: str
    status: Status
    reason: str
    proof: Proof | None = None
    witness: Mapping[str, float] = field(default_factory=dict)  # a state in which the function fails
