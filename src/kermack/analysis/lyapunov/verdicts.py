"""Whether an equilibrium attracts every path that could reach it."""

from collections.abc import Mapping, Sequence

from kermack.analysis.lyapunov.strategy import find_proof, unaided
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.results.equilibria import Equilibrium
from kermack.analysis.results.global_stability import GlobalStability, Unproved
from kermack.model import Model

MOST_COMPARTMENTS = 150


def verdict(model: Model, equilibrium: Equilibrium, equilibria: Sequence[Equilibrium]) -> GlobalStability:
    if (found := without_search(model, equilibrium, equilibria)) is not None:
        return found
    try:
        proof = find_proof(model, equilibrium.state, disease_free_state(equilibria), unaided)
    except Unproved as failure:
        return GlobalStability("unknown", str(failure))
    return GlobalStability("proved", "a Lyapunov function falls along every path", proof)


def disease_free_state(equilibria: Sequence[Equilibrium]) -> Mapping[str, float] | None:
    return next((each.state for each in equilibria if each.kind == "disease-free"), None)


def without_search(model: Model, equilibrium: Equilibrium, equilibria: Sequence[Equilibrium]) -> GlobalStability | None:
    """The verdict where no Lyapunov function could give one."""
    if any(not event.ends_stay for event in model.events):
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
    if len(model.compartments) > MOST_COMPARTMENTS:
        return GlobalStability("unknown", f"the search is for models of up to {MOST_COMPARTMENTS} compartments")
    return None


def _refutation(equilibrium: Equilibrium, equilibria: Sequence[Equilibrium]) -> str:
    others = [each for each in equilibria if each is not equilibrium]
    if equilibrium.stable is False:
        return "it is unstable"
    if equilibrium.dimension:
        return "it is one of a continuum of equilibria, and where a path ends depends on where it starts"
    if rival := next((each for each in others if each.stable), None):
        article = "another" if rival.kind == equilibrium.kind else "an" if rival.kind == "endemic" else "the"
        lead = "the model is bistable: " if equilibrium.stable else ""
        return f"{lead}{article} {rival.kind} state is stable too, and holds the paths that start near it"
    occupied = {name for name, value in equilibrium.state.items() if value}
    if any(all(each.state[name] for name in occupied) for each in others):
        return "there is another equilibrium, and a path that starts there stays there"
    return ""
