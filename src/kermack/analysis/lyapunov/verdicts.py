"""The verdict on an equilibrium's global stability: refuted, beyond the proofs, or left to the search."""

from collections.abc import Mapping, Sequence

from kermack.analysis.lyapunov.strategy import automatic_attempts, find_proof
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.equilibria import Equilibrium
from kermack.analysis.results.global_stability import GlobalStability, Unproved
from kermack.model import Model

_MOST_COMPARTMENTS = 150


def verdict(model: Model, equilibrium: Equilibrium, equilibria: Sequence[Equilibrium]) -> GlobalStability:
    """The verdict on one of a model's `equilibria`."""
    if (found := without_search(model, equilibrium, equilibria)) is not None:
        return found
    try:
        proof = find_proof(model, equilibrium.state, disease_free_state(equilibria), automatic_attempts)
    except Unproved as failure:
        return GlobalStability("unknown", str(failure))
    return GlobalStability("proved", "a Lyapunov function falls along every path", proof)


def disease_free_state(equilibria: Sequence[Equilibrium]) -> Mapping[str, float] | None:
    return next((each.state for each in equilibria if each.kind == "disease-free"), None)


def without_search(model: Model, equilibrium: Equilibrium, equilibria: Sequence[Equilibrium]) -> GlobalStability | None:
    """The verdict on an equilibrium that is refuted or beyond the proofs, or None where a search is worth making."""
    if model.user_events:
        return GlobalStability("unknown", "the model has events, and the proofs are for smooth equations")
    if not model.has_delays and VectorField(model).changes_with_time:
        return GlobalStability("unknown", "the rates change with time")
    if reason := _refutation(equilibrium, equilibria):
        return GlobalStability("false", reason)
    if model.has_delays or model.stays:
        return GlobalStability("unknown", "the model has a delay, and the proofs are for ordinary equations")
    if model.ages:
        return GlobalStability("unknown", "the model has a continuous age, and the proofs are for ordinary equations")
    if not model.new_infections:
        return GlobalStability("unknown", "no flow makes new infections")
    if len(model.compartments) > _MOST_COMPARTMENTS:
        return GlobalStability("unknown", f"the search is for models of up to {_MOST_COMPARTMENTS} compartments")
    return None


def _refutation(equilibrium: Equilibrium, equilibria: Sequence[Equilibrium]) -> str:
    """A clause that says why the equilibrium is not globally stable, or the empty string."""
    others = [each for each in equilibria if each is not equilibrium]
    if equilibrium.stable is False:
        return "it is unstable"
    if equilibrium.dimension:
        return "it is one of a continuum of equilibria, and where a path ends depends on where it starts"
    if other := next((each for each in others if each.stable), None):
        article = "another" if other.kind == equilibrium.kind else "an" if other.kind == "endemic" else "the"
        lead = "the model is bistable: " if equilibrium.stable else ""
        return f"{lead}{article} {other.kind} state is stable too, and holds the paths that start near it"
    occupied = {name for name, value in equilibrium.state.items() if value}
    if any(all(each.state[name] for name in occupied) for each in others):
        return "there is another equilibrium, and a path that starts there stays there"
    return ""
