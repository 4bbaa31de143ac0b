"""A System's compiled rates, Jacobian and rules, one call at a time, for a solver that is not ours."""

import ctypes
from dataclasses import replace
from typing import Any

import numpy as np

from kermack.arrays import Floats
from kermack.engine.codegen.jit import library
from kermack.engine.ode.solver import address
from kermack.engine.system import System
from kermack.expressions import ZERO, Expr, derivative, gradient

MOST_STATES_WITH_JACOBIAN = 100  # beyond this, differences are quicker than compiling it


def _jacobian(system: System) -> tuple[dict[tuple[int, int], Expr], dict[str, Expr]]:
    entries, helpers, definitions = {}, {}, dict(system.definitions)
    for column, state in enumerate(system.states):
        slopes, more = gradient(state.name, definitions)
        helpers.update(more)
        for row, other in enumerate(system.states):
            if (entry := derivative(other.rate, slopes)) != ZERO:
                entries[row, column] = entry
    return entries, helpers


class Pieces:
    def __init__(self, system: System) -> None:
        self.system, self.size = system, len(system.states)
        self.has_jacobian = self.size <= MOST_STATES_WITH_JACOBIAN
        entries, helpers = _jacobian(system) if self.has_jacobian else ({}, {})

        def write() -> str:
            from kermack.engine.codegen.system_functions import Routines, unit_for

            unit = unit_for(system, 1)
            whole = replace(system, definitions=(*system.definitions, *helpers.items()))
            routines = Routines(unit, whole, export=True)
            routines.listing("jacobian", list(entries.values()))
            for name in ("rates", "prepare", "alarm", "next_stop", "settle"):
                getattr(routines, name)
            return unit.finished()

        self.code = library(("pieces", system), write)
        self.places = tuple(np.array(list(entries), dtype=int).reshape(-1, 2).T)


class Calls:
    """The pieces bound to one run's held values."""

    def __init__(self, pieces: Pieces, inputs: Floats, size: float) -> None:
        self._pieces = pieces
        self.held = np.zeros(len(pieces.system.held))
        self.held[: len(inputs) + 1] = (*inputs, size)
        self._state, self._workspace = np.zeros(pieces.size), np.empty(pieces.code.workspace + 1)
        self._addresses = address(self._state), address(self.held), address(self._workspace)
        real, pointer = ctypes.c_double, ctypes.c_void_p
        shared = (real, pointer, pointer, pointer)
        self._functions = {
            name: pieces.code.function(name, real, *shared) for name in ("prepare", "alarm", "next_stop")
        }
        self._functions |= {name: pieces.code.function(name, None, *shared, pointer) for name in ("rates", "jacobian")}
        self._functions["settle"] = pieces.code.function("settle", real, *shared, real)

    def __call__(self, name: str, t: float, y: Floats, *own: Any) -> float:
        self._state[:] = y
        return self._functions[name](t, *self._addresses, *own)

    def rates(self, t: float, y: Floats) -> Floats:
        out = np.empty(len(y))
        self("rates", t, y, address(out))
        return out

    def jacobian(self, t: float, y: Floats) -> Floats:
        entries, matrix = np.empty(len(self._pieces.places[0]) + 1), np.zeros((len(y), len(y)))
        self("jacobian", t, y, address(entries))
        # A root has no finite slope at 0, and Newton's method needs only a fair matrix.
        matrix[self._pieces.places] = np.nan_to_num(entries[:-1], posinf=0.0, neginf=0.0)
        return matrix

    def settle(self, t: float, y: Floats) -> tuple[Floats, float]:
        rule = self("settle", t, y, 1.0)
        return self._state.copy(), rule
