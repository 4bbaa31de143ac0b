"""The ordinary differential equations that stand in for a model with delays."""

from dataclasses import replace

from kermack.expressions import DELAYS, ONE, ZERO, Call, Expr, Name, call, divide, multiply, number, rewrite, subtract
from kermack.model import Model, Stay, memoised, transformed, with_values_of
from kermack.model.transforms.histories import without_history
from kermack.model.transforms.rewriting import rewritten


def without_delays(model: Model) -> Model:
    """A model without delays that has the same equilibria and the same R0, but neither the same path nor stability.

    Compartments and flows keep their positions. Those that only serve a fixed stay come last, and are dropped.
    """
    if not model.stays and not model.has_delays:
        return model
    return with_values_of(memoised(model, "without_delays", _without_delays), model)


def _without_delays(model: Model) -> Model:
    helpers = model.delay_helpers
    flows = [flow for flow in model.flows if helpers.isdisjoint((flow.source, flow.target))]
    for stay in model.stays:
        flows[stay.flow] = replace(flows[stay.flow], rate=multiply(_equivalent_hazard(stay), Name(stay.compartment)))
    events = [
        event.with_batches([[a for a in batch if a.target not in helpers] for batch in event.batches])
        for event in model.user_events
    ]
    equivalent = transformed(
        model,
        compartments=tuple(name for name in model.compartments if name not in helpers),
        starts={name: start for name, start in model.starts.items() if name not in helpers},
        hidden={name: shown for name, shown in model.hidden.items() if shown},
        signed=model.signed - helpers,
        flows=tuple(flows),
        events=tuple(events),
        stays=(),
    )
    return rewritten(equivalent, _undelayed)


def _undelayed(node: Expr) -> Expr | None:
    """A rule for `rewrite` that gives each delayed term its present value."""
    node = without_history(node) or node
    return rewrite(node.args[0], _undelayed) if isinstance(node, Call) and node.op in DELAYS else None


def _equivalent_hazard(stay: Stay) -> Expr:
    """The constant rate per head that gives the same mean stay, and lets the same share out alive."""
    if stay.hazard == ZERO:
        return divide(ONE, stay.duration)
    exposure = multiply(stay.hazard, stay.duration)
    exact = divide(stay.hazard, subtract(call("exp", exposure), ONE))
    near_zero = subtract(divide(ONE, stay.duration), divide(stay.hazard, number(2)))
    return call("if", call(">", exposure, number(1e-6)), exact, near_zero)
