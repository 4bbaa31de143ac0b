"""The arrays that many runs leave, and reading them by name."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kermack.arrays import Floats, Mask
from kermack.errors import InputError, suggest
from kermack.expressions import Call, Expr, Name, evaluate, walk
from kermack.model import Model
from kermack.simulation.lowering import Followers

INVALID = -1
"""The status of a run whose values were out of bounds. The others are the engine's."""


@dataclass(frozen=True)
class Peak:
    """The highest value between the rows too, and when it is first reached. In a sweep, each is an array."""

    time: Any
    value: Any


@dataclass(frozen=True)
class Batch:
    """Runs of one model. A failed run has NaN throughout."""

    model: Model
    time: Floats
    varied: Mapping[str, Floats]
    columns: Mapping[str, int]
    followers: Followers
    rows: Floats  # [run, time, column]
    peaks: Floats  # [run, column]
    peak_times: Floats
    infections: Floats  # the new infections of the whole run
    status: NDArray[np.int8]
    stopped: Mask  # a flow or a pulse found its source empty
    dipped: Mask  # the infected fell below one person and returned

    @property
    def failed(self) -> Mask:
        return self.status != 0

    def __getitem__(self, name: str) -> Floats:
        """A compartment, total, named flow, definition or parameter, by run and time."""
        if name in self.columns:
            return self.rows[:, :, self.columns[name]]
        known = [*self.columns, *self.model.definitions, *self.model.parameters]
        if name not in known:
            raise UnknownName(f"{self.model.name} has no `{name}`", cure=suggest(str(name), known))
        return self.evaluate(Name(name))

    def evaluate(self, expr: Expr) -> Floats:
        """An expression of any of the model's names, by run and time. A named flow stands for its count."""
        model, wanted, between = self.model, set(expr.names), []
        for name, definition in reversed([*self.followers, *model.definitions.items()]):
            if name in wanted and name not in self.columns:
                wanted |= definition.names
                between.append((name, definition))
        if model.has_delays and any(
            isinstance(node, Call) and node.op in ("lag", "echo") for node in walk(expr, *(e for _, e in between))
        ):
            raise InputError(
                "a delayed term cannot be read from a run's rows", cure="Name a flow with that rate instead."
            )
        values: dict[str, Any] = {"t": self.time, **model.values}
        if not wanted.isdisjoint(model.constants) and self.varied:
            values |= model.values_with({name: column[:, None] for name, column in self.varied.items()})
        values |= {name: self.rows[:, :, self.columns[name]] for name in wanted if name in self.columns}
        for name, definition in reversed(between):
            values[name] = evaluate(definition, values)
        return np.where(self.failed[:, None], np.nan, np.broadcast_to(evaluate(expr, values), self.rows.shape[:2]))


class UnknownName(InputError, KeyError):
    """Also a KeyError, as a failed look-up by name should be."""


def reported(model: Model) -> tuple[str, ...]:
    """The compartments and totals that a result lists."""
    return tuple(dict.fromkeys((*model.shown, *model.totals)))


def time_label(model: Model) -> str:
    """`time`, unless the model has taken that name; it cannot take `t`."""
    return "t" if "time" in (*model.compartments, *model.totals, *model.flow_names, *model.parameters) else "time"


def units(unit: str) -> dict[str, str]:
    return {"units": unit} if unit else {}
