"""The economic appraisal that a report makes by default: a comparison, a break-even and a tornado."""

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
_RANGE_FACTOR = 5  # the break-even is sought up to this many times the scenario's distance from the base


@dataclass(frozen=True)
class Appraisal:
    """A comparison with a base, and where they can be had, a break-even and a tornado.

    `break_even` is for the parameter in which the base differs, if there is just one.
    """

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
    """The appraisal of a model against `base`, or None if there is nothing to compare it with.

    Given no base and no scenarios, the base is the first preset that spends nothing.
    The results keep their warnings, and none is issued.
    """
    with warnings.catch_warnings(action="ignore", category=KermackWarning):
        if base is None and not scenarios and (base := _do_nothing_preset(model, until)) is None:
            return None
        comparison, break_even, tornado = compare(model, base, scenarios, until=until, worth=worth), None, None
        if base is not None and len(model.compartments) <= _MOST_COMPARTMENTS:
            with suppress(KermackError):
                vary = _break_even_range(model, base)
                break_even = decide(model, vary, solve=BREAK_EVEN, base=base, until=until, worth=worth)
            with suppress(KermackError):
                tornado = sensitivity(model, base=base, until=until, worth=worth)
    return Appraisal(comparison, break_even, tornado)


def _do_nothing_preset(model: Model, until: float | None) -> str | None:
    """The first preset that spends nothing where the model spends something."""
    if any(account.kind == "spending" for account in model.economics.accounts):
        for name in list(model.presets)[:_MOST_PRESETS]:
            with suppress(KermackError):
                found = compare(model, name, until=until)
                if found.base.means.spending == 0 < found.spending:
                    return name
    return None


def _break_even_range(model: Model, base: Scenario) -> dict[str, tuple[float, float]]:
    """The range in which to look for a break-even; empty unless the base differs in exactly one parameter."""
    other = arm(model, base).model
    differing = [
        name
        for name, own in model.parameters.items()
        if name in other.parameters and own.value != other.parameters[name].value
    ]
    if len(differing) != 1:
        return {}
    own, in_base, bounds = model.values[differing[0]], other.values[differing[0]], model.parameters[differing[0]]
    far = min(max(in_base + _RANGE_FACTOR * (own - in_base), bounds.low, min(own, 0.0)), bounds.high)
    return {differing[0]: (min(in_base, far), max(in_base, far))}
