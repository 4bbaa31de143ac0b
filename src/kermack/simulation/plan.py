"""What the batch runner works out once for a set of varied names: how to feed the engine, and what to read back."""

import math

import numpy as np

from kermack.arrays import Floats, Mask
from kermack.expressions import Expr, Name, Values, derivative, evaluate, substitute
from kermack.expressions.dependencies import dependents
from kermack.model import Model
from kermack.model.transforms.sensitivities import sensitivity_name, with_sensitivities
from kermack.simulation.lowering import lower

_LARGEST = 1e308


class Plan:
    """The part of a `BatchRunner` that holds no values, and so serves every copy of a model that differs only in them.

    With `gradients`, the model is extended by its forward sensitivity equations, and the `fed` constants are the
    varied names followed by a scale for the derivatives in each.
    """

    def __init__(
        self, model: Model, names: tuple[str, ...], exprs: tuple[Expr, ...], gradients: bool, trusted: bool
    ) -> None:
        whole = with_sensitivities(model, names, set().union(*(expr.names for expr in exprs))) if gradients else model
        self.fed = (*names, *(sensitivity_name(name, name) for name in names if gradients))
        self.lowered = lowered = lower(whole, self.fed)
        self.added = {name: 0.0 for name in whole.constants if name not in model.constants}
        self.dependents = dependents(whole.formulas, self.fed)

        self.bounds = []
        for name in self.dependents if trusted else (*names, *self.dependents):
            constant = whole.constants[name]
            is_count = name not in whole.parameters and name.removesuffix("(0)") not in whole.signed
            low, high = max(constant.low, 0.0 if is_count else -_LARGEST), min(constant.high, _LARGEST)
            if not trusted or (low, high) != (-_LARGEST, _LARGEST):
                self.bounds.append((name, low, high))

        # Most inputs that vary are one of the fed values as it stands, and one assignment puts all those in place.
        position: dict[Expr, int] = {Name(name): i for i, name in enumerate(self.fed)}
        self.places = np.flatnonzero([expr in position for expr in lowered.inputs])
        self.sources = np.array([position[expr] for expr in lowered.inputs if expr in position], int)
        varying = {*self.fed, *self.dependents}
        self.computed = [(i, e) for i, e in enumerate(lowered.inputs) if e not in position and e.names & varying]

        inlined: dict[str, Expr] = {}
        for name, expr in lowered.dependents:
            inlined[name] = substitute(expr, inlined)
        self.outputs: list[list[Expr]] = []  # each expression, and then its derivative in each varied name
        for expr in (substitute(model.inline(expr), inlined) for expr in exprs):
            self.outputs.append([expr])
            for name in names if gradients else ():
                pairs = ((other, sensitivity_name(other, name)) for other in expr.names)
                inner = {other: Name(d) for other, d in pairs if d in lowered.columns or d in whole.constants}
                self.outputs[-1].append(derivative(expr, inner))
        flat = [e for row in self.outputs for e in row]
        are_columns = bool(flat) and all(isinstance(e, Name) and e.name in lowered.columns for e in flat)
        self.columns = np.array([lowered.columns[min(e.names)] for e in flat]) if are_columns else None
        self.is_direct = are_columns and not (self.dependents or self.computed or self.bounds or lowered.requirements)

    def inputs(self, fed: Floats, base: Floats, constants: Values) -> tuple[Floats, Values, Mask | None]:
        """The engine's inputs for each row of `fed`, the constants by run, and which runs are invalid, if any are.

        `base` and `constants` hold the model's own values. An invalid run is given NaN, and so ends at once.
        """
        inputs = base.repeat(len(fed), 0)
        inputs.T[self.places] = fed.T.take(self.sources, 0)
        if self.is_direct:
            return inputs, constants, None
        values, valid = {**constants, **dict(zip(self.fed, fed.T, strict=True))}, np.ones(len(fed), bool)
        for name, expr in self.dependents.items():
            values[name] = evaluate(expr, values)
        for column, expr in self.computed:
            inputs[:, column] = evaluate(expr, values)
        for name, low, high in self.bounds:
            valid &= (values[name] >= low) & (values[name] <= high)
        for requirement in self.lowered.requirements:
            valid &= evaluate(requirement.test, values) > 0
        if np.count_nonzero(valid) == len(fed):
            return inputs, values, None
        inputs[~valid] = math.nan
        return inputs, values, ~valid


def formula_key(model: Model) -> tuple[tuple[str, Expr], ...]:
    """The constants that depend on others. `set` can change these, so they belong in the key of what is memoised."""
    return tuple([(name, constant.value) for name, constant in model.constants.items() if constant.value.names])
