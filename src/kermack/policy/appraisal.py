"""What a report can say of a model's costs without being asked anything."""

import warnings
from contextlib import suppress
from dataclasses import dataclass

from kermack.errors import KermackError, KermackWarning
from kermack.model import Model
from kermack.policy.comparison import Comparison, compare
from kermack.policy.optimisation import BREAK_EVEN, Decision, decide
from kermack.policy.scenarios import Scenario, Scenarios, arm
from kermack.policy.sensitivity import Sensitivity, sensitivity

_MOST_PRESETS, _MOST_COMPARTMENTS = 12, 100
_REACH = 5  # times the scenario's own distance from the base


@dataclass(frozen=True)
class Appraisal:
    """`break_even` is for the one parameter in which the base differs, if there is just one."""

    comparison: Comparison
    break_even: Decision | None
    tornado: Sensitivity | None


def appraise(
    model: Model,
    base: Scenario | None = None,
    scenarios: Scenarios | None = None,
    *,
    until: float | None = None,
    worth: float = 0.0,
) -> Appraisal | None:
    """Given nothing to compare, the base is the first preset that spends nothing; without one there is no appraisal.

    The results keep their warnings, and none is issued.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", KermackWarning)
        if base is None and not scenarios and (base := _idle_preset(model, until)) is None:
            return None
        comparison, break_even, tornado = compare(model, base, scenarios, until=until, worth=worth), None, None
        if base is not None and len(model.compartments) <= _MOST_COMPARTMENTS:
            with suppress(KermackError):
                break_even = decide(model, _lever(model, base), solve=BREAK_EVEN, base=base, until=until, worth=worth)
            with suppress(KermackError):
                tornado = sensitivity(model, base=base, until=until, worth=worth)
    return Appraisal(comparison, break_even, tornado)


def _idle_preset(model: Model, until: float | None) -> str | None:
    if any(account.kind == "spending" for account in model.economics.accounts):
        for name in list(model.presets)[:_MOST_PRESETS]:
            with suppress(KermackError):
                found = compare(model, name, until=until)
                if found.base.totals.spending == 0 < found.spending:
                    return name
    return None


def _lever(model: Model, base: Scenario) -> dict[str, tuple[float, float]]:
    other = arm(model, base).model
    differing = [
        name
        for name, own in model.parameters.items()
        if name in other.parameters and own.value != other.parameters[name].value
    ]
    if len(differing) != 1:
        return {}
    own, idle, bounds = model.values[differing[0]], other.values[differing[0]], model.parameters[differing[0]]
    far = min(max(idle + _REACH * (own - idle), bounds.low, min(own, 0.0)), bounds.high)
    return {differing[0]: (min(idle, far), max(idle, far))}
