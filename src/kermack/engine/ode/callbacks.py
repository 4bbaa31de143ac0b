"""A System's compiled rates, Jacobian and rules as Python callbacks, for SciPy's solvers."""

import ctypes
from typing import Any

import numpy as np

from kermack.arrays import Floats
from kermack.engine.codegen.calling import address
from kermack.engine.codegen.jit import library
from kermack.engine.system import System, with_jacobian

MOST_STATES_WITH_JACOBIAN = 100  # beyond this, differences are quicker than compiling it


class CompiledSystem:
    """The machine code of a System's functions for one lane. `places` has the rows and columns of the Jacobian."""

    def __init__(self, system: System) -> None:
        self.system, self.size = system, len(system.states)
        self.has_jacobian = self.size <= MOST_STATES_WITH_JACOBIAN
        extended, entries = with_jacobian(system) if self.has_jacobian else (system, {})

        def write() -> str:
            from kermack.engine.codegen.system_functions import SystemFunctions, unit_for

            unit = unit_for(system, 1)
            functions = SystemFunctions(unit, extended, export=True)
            functions.array_function("jacobian", list(entries.values()))
            for name in ("rates", "prepare", "event_function", "next_breakpoint", "apply_events"):
                getattr(functions, name)
            return unit.finished()

        self.code = library(("callbacks", system), write)
        self.places = tuple(np.array(list(entries), dtype=int).reshape(-1, 2).T)


class Callbacks:
    """The functions of a `CompiledSystem`, bound to one run's inputs and registers."""

    def __init__(self, compiled: CompiledSystem, inputs: Floats, size: float) -> None:
        self._compiled = compiled
        self.held = np.zeros(len(compiled.system.held))
        self.held[: len(inputs) + 1] = (*inputs, size)
        self._state, self._workspace = np.zeros(compiled.size), np.empty(compiled.code.workspace + 1)
        self._addresses = address(self._state), address(self.held), address(self._workspace)
        real, pointer = ctypes.c_double, ctypes.c_void_p
        own = {"rates": (None, pointer), "jacobian": (None, pointer), "apply_events": (real, real)}  # result, argument
        signatures = dict.fromkeys(("prepare", "event_function", "next_breakpoint"), (real,)) | own
        self._functions = {
            name: compiled.code.function(name, result, real, pointer, pointer, pointer, *arguments)
            for name, (result, *arguments) in signatures.items()
        }

    def __call__(self, name: str, t: float, y: Floats, *own: Any) -> float:
        """The result of the function of that name in `SystemFunctions`."""
        self._state[:] = y
        return self._functions[name](t, *self._addresses, *own)

    def rates(self, t: float, y: Floats) -> Floats:
        out = np.empty(len(y))
        self("rates", t, y, address(out))
        return out

    def jacobian(self, t: float, y: Floats) -> Floats:
        entries, matrix = np.empty(len(self._compiled.places[0]) + 1), np.zeros((len(y), len(y)))
        self("jacobian", t, y, address(entries))
        # A root has no finite derivative at 0, and Newton's method needs only a fair matrix.
        matrix[self._compiled.places] = np.nan_to_num(entries[:-1], posinf=0.0, neginf=0.0)
        return matrix

    def apply_events(self, t: float, y: Floats) -> tuple[Floats, float]:
        """The state after all rules that are due, and the result of `SystemFunctions.apply_events`."""
        rule = self("apply_events", t, y, 1.0)
        return self._state.copy(), rule
