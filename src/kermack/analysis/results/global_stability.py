"""The verdict on an equilibrium's global stability, and the proof behind it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    import sympy as sp

Status = Literal["proved", "false", "unknown"]
Method = Literal["linear", "volterra", "network", "given"]
Sentence = tuple["str | sp.Basic", ...]
"""A sentence, as its strings and SymPy formulas in order."""


class Unproved(Exception):
    """One line of argument has failed. The message completes "It is unknown, because ..."."""


@dataclass(frozen=True, eq=False)
class Proof:
    """A proof of global stability by a Lyapunov function V and LaSalle's invariance principle.

    A sentence is a tuple of strings and SymPy formulas.

    Attributes
    ----------
    method : {"linear", "volterra", "network", "given"}
        The kind of function: linear in the infected, of Volterra's type, graph-theoretic, or the user's own.
    parts, terms : tuple of sympy.Expr
        V is the sum of the `parts`, none negative. In the `region`, V' is the sum of the `terms`, none positive.
        In both, g(z) stands for z - 1 - log z.
    function, derivative : sympy.Expr
        V and V', with g written out.
    region : tuple of sympy.Basic
        The equations and inequalities that define the region, besides that no compartment is negative.
    starts, scope : sentence
        The paths that are proved to converge, and the parameter values for which they do.
    for_all_values : bool
        Whether the proof is in symbols, and needed no sign that was shown only at the model's own values.
    setting, signs, steps : tuple of sentence
        Why the region may be assumed; why the weights and terms have their signs, where that is not evident; and
        why the largest invariant set on which V' = 0 is the equilibrium.
    stars : mapping of str to str
        The name of each value at the equilibrium, such as `S_star`, and what it is the value of.
    weights : tuple of str
        The names of the weights that are known to exist, and have no formula.
    values : mapping of str to float
        The value of every name in the formulas but the compartments.
    """

    method: Method
    parts: "tuple[sp.Expr, ...]"
    terms: "tuple[sp.Expr, ...]"
    function: "sp.Expr"
    derivative: "sp.Expr"
    region: "tuple[sp.Basic, ...]"
    starts: Sentence
    scope: Sentence
    for_all_values: bool
    setting: tuple[Sentence, ...]
    signs: tuple[Sentence, ...]
    steps: tuple[Sentence, ...]
    stars: Mapping[str, str]
    weights: tuple[str, ...]
    values: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class GlobalStability:
    """The verdict on whether an equilibrium is globally asymptotically stable.

    Attributes
    ----------
    status : {"proved", "false", "unknown"}
        With "unknown" the equilibrium may still be globally stable.
    reason : str
        Why, as a clause.
    proof : Proof or None
        The argument, exactly when the status is "proved".
    """

    status: Status
    reason: str
    proof: Proof | None = None


@dataclass(frozen=True, eq=False)
class FunctionCheck:
    """The verdict on whether a user's Lyapunov function proves an equilibrium globally stable.

    Attributes
    ----------
    text : str
        The function as it was given.
    equilibrium : int
        The position of the equilibrium among those of the analysis.
    kind : str
        "disease-free" or "endemic".
    status : {"proved", "false", "unknown"}
        "false" speaks of the function alone: another might succeed.
    reason : str
        Why, as a clause.
    proof : Proof or None
        The argument, exactly when the status is "proved".
    witness : mapping of str to float
        A state in which the function fails, if one was found.
    """

    text: str
    equilibrium: int
    kind: str
    status: Status
    reason: str
    proof: Proof | None = None
    witness: Mapping[str, float] = field(default_factory=dict)
