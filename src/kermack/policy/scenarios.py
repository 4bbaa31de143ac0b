"""Scenarios: presets and values laid on top of one model."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from kermack.errors import InputError, argument, suggest
from kermack.expressions import Expr, evaluate, number, substitute, to_text
from kermack.formats.language.lines import plain
from kermack.formats.loading import parse_expression
from kermack.model import Model, roles
from kermack.simulation.vary import split_outside_brackets

MOST_SCENARIOS = 1_000

Scenario = str | Mapping[str, Any] | Model
"""Presets and values, as in `"spain, start=5"`; or values by name; or a whole model."""

Scenarios = Scenario | Sequence[Scenario]


@dataclass(frozen=True)
class Arm:
    """One arm of a comparison: a named scenario as a model. `layers` are the presets and values laid on `origin`."""

    name: str
    model: Model
    origin: Model
    layers: tuple[str | dict[str, Any], ...] = ()

    def fixes(self, name: str) -> bool:
        """Whether the scenario has its own value for the constant, which holds however the model's is varied."""
        if name not in self.model.constants:
            return True
        if not self.layers or name not in self.origin.constants:
            return False
        if not all(_is_relative(name, value) for value in self._own_values(name)):
            return True
        # A sentinel value shows whether a preset overrides it. To the solver it is the same number.
        marked = self.origin.set({name: number(Fraction(self.origin.values[name]) + Fraction(1, 10**340))})
        presets = [layer for layer in self.layers if isinstance(layer, str)]
        return _apply_layers(marked, presets).constants[name].value != marked.constants[name].value

    def given(self, varied: Mapping[str, Any]) -> dict[str, Any]:
        """The scenario's values of varied constants that it does not fix: under `beta=0.7*beta`, 0.7 of each."""
        own = dict(varied)
        for name in varied:
            for change in self._own_values(name):
                own[name] = evaluate(change, self.model.values_with(own))
        return own

    def _own_values(self, name: str) -> list[Any]:
        return [layer[name] for layer in self.layers if isinstance(layer, dict) and name in layer]


def _is_relative(name: str, value: object) -> bool:
    """Whether the new value of `name` is written in terms of the old one."""
    return isinstance(value, Expr) and name in value.names


def constant_name(model: Model, text: str) -> str:
    """The model's spelling of a constant's name, which may have been typed with other spaces."""
    name = plain(str(text)).replace(" ", "")
    return name if name in model.constants else next((n for n in model.constants if n.replace(" ", "") == name), name)


def arm(model: Model, scenario: Scenario) -> Arm:
    """The scenario laid on the model. Text may begin with a label: `"early: start=2, stop=6"`."""
    if isinstance(scenario, Model):
        return Arm(_own_name(scenario), scenario, scenario)
    layers: list[str | dict[str, Any]] = []
    if isinstance(scenario, Mapping) and scenario:
        layers.append(dict(scenario))
        name = ", ".join(f"{key}={f'{x:g}' if isinstance(x, float) else x}" for key, x in scenario.items())
    elif isinstance(scenario, str) and scenario.strip():
        label, _, text = scenario.rpartition(":")
        name = re.sub(r"\s+", " ", label.strip() or text.strip())
        layers += [_layer(model, part) for part in split_outside_brackets(text)]
    else:
        raise InputError(f"a scenario is a preset, values such as `beta=0.2`, or a model, not {scenario!r:.60}")
    return Arm(name, _apply_layers(model, layers), model, tuple(layers))


def _layer(model: Model, text: str) -> str | dict[str, Any]:
    """One part of a scenario's text: the name of a preset, or `NAME=VALUE` as a mapping."""
    name, sign, value = text.partition("=")
    if sign:
        return {constant_name(model, name): parse_expression(value.strip(), f"the scenario's {name.strip()}")}
    if text not in model.presets:
        cure = f"{suggest(text, model.presets)} A value is written NAME=VALUE, and commas part several.".strip()
        raise InputError(f"{model.name} has no preset `{text[:80]}`", cure=cure)
    return text


def _apply_layers(model: Model, layers: Sequence[str | dict[str, Any]]) -> Model:
    """The model with the presets and values applied in order."""
    values: dict[str, Any] = {}  # set together, so that no half-made scenario is checked
    for layer in layers:
        if isinstance(layer, dict):
            for name, value in layer.items():
                if _is_relative(name, value) and name in model.constants:
                    value = substitute(value, {name: values.get(name) or model.constants[name].value})
                values[name] = value
        else:
            model, values = (model.set(values) if values else model).preset(layer), {}
    return model.set(values) if values else model


def _own_name(model: Model) -> str:
    """A model's label as a scenario: the presets and values laid on it, if they are few, or else its name."""
    edits = ", ".join(edit if isinstance(edit, str) else f"{edit[0]}={to_text(edit[1])}" for edit in model.edits)
    return edits if 0 < len(edits) <= 30 else model.name


def as_list(scenarios: Scenarios | None) -> list[Scenario]:
    """One scenario, several or none, as a list."""
    if scenarios is None:
        return []
    if isinstance(scenarios, str | Mapping | Model) or not isinstance(scenarios, Collection):
        return [scenarios]
    if len(scenarios) > MOST_SCENARIOS:
        raise InputError(f"{len(scenarios):,} scenarios are over the limit of {MOST_SCENARIOS:,}", cure="Use `search`.")
    return list(scenarios)


def arms(model: Model, base: Scenario | None, scenarios: Scenarios | None = None) -> list[Arm]:
    """The arms of a comparison under distinct names: the base, and then the scenarios.

    Without a `base`, the model is the base. With one, the model is the first scenario, unless there are others and
    it would repeat an arm.
    """
    itself, others = Arm(_own_name(model), model, model), [arm(model, one) for one in as_list(scenarios)]
    if base is None:
        found = [itself, *others]
    else:
        first = arm(model, base)
        is_repeated = any(_same_model(model, other.model) for other in (first, *others)) and others
        found = [first, *([] if is_repeated else [itself]), *others]
    names: list[str] = []
    for one in found:
        numbered = (f"{one.name} ({i})" for i in range(2, len(names) + 2))
        names.append(next(name for name in (one.name, *numbered) if name not in names))
        if one.model.time_unit != model.time_unit:
            raise InputError(f"`{one.name}` has another unit of time than the model, so the two cannot be compared")
        if one.model.economics.currency != model.economics.currency and one.model.economics.accounts:
            raise InputError(f"`{one.name}` has another currency than the model, so the two cannot be compared")
    return [replace(one, name=name) for name, one in zip(names, found, strict=True)]


def _same_model(one: Model, other: Model) -> bool:
    parts = ("values", "flows", "events", "definitions", "economics")
    return all(getattr(one, part) == getattr(other, part) for part in parts)


def initial_state_warnings(found: Sequence[Arm], may_be_alike: bool = False) -> list[str]:
    """Warnings about scenarios that start with other numbers than the base, or are the same model as the base."""
    if len(found) > 1 and not may_be_alike and _same_model(found[0].model, found[1].model):
        return [f"`{found[1].name}` and the base `{found[0].name}` are the same model."]

    def initial_counts(model: Model) -> tuple[float, float]:
        start = model.start
        return sum(start[name] for name in model.first_host.infected), roles.population(model)

    warnings = []
    for one in found[1:]:
        for what, own, base in zip(
            ("infected", "people"), initial_counts(one.model), initial_counts(found[0].model), strict=True
        ):
            if abs(own - base) > 1e-9 * base:
                across = argument("`compare_across`", "`--across`")
                warnings.append(
                    f"`{one.name}` starts with {own:,.6g} {what} and the base with {base:,.6g}, so what it averts is "
                    f"not the work of a policy alone. To repeat a comparison in other settings, use {across}."
                )
    return warnings
