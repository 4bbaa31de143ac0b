"""Calling the kernel: arrays in, arrays out."""

import ctypes
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kermack.arrays import Floats
from kermack.engine.codegen.jit import Library, library
from kermack.engine.ode.tableaus import TABLEAUS
from kermack.engine.system import Report, SolverOption, System

LANES = 8
_MOST_SORTED_AXES = 4

Flag = ctypes.c_int64
_NEVER = Flag(0)
_first_byte = ctypes.c_char.from_buffer


def address(array: Any) -> int:
    # Several times quicker than `array.ctypes`, which shows in a run of twenty microseconds.
    return ctypes.addressof(_first_byte(array))


def _alike_together(given: Floats) -> NDArray[np.int64]:
    """An order in which neighbours have similar values, since lanes wait for the slowest among them."""
    if len(given) < 32 * LANES:
        return np.arange(len(given), dtype=np.int64)
    axes = given.T[np.flatnonzero((given[:: len(given) // 8] != given[0]).any(axis=0))[-_MOST_SORTED_AXES:]]
    cells, key = (len(given) / LANES) ** (1 / max(1, len(axes))), np.zeros(len(given))
    with np.errstate(all="ignore"):
        for axis in axes:
            low = np.fmin.reduce(axis)
            key = np.floor(key) * (int(cells) + 2) + (axis - low) * (cells / (np.fmax.reduce(axis) - low))
    return np.argsort(key).astype(np.int64, copy=False)


class RawSolution(NamedTuple):
    """Arrays with a first axis of runs. `padded` has a spare last row, on which the kernel scribbles."""

    system: System
    padded: Floats  # [run, row, level or tally]
    report: Floats

    @property
    def rows(self) -> Floats:
        return self.padded[:, :-1]

    @property
    def peaks(self) -> Floats:
        return self.report[:, len(Report) : len(Report) + len(self.system.levels)]

    @property
    def peak_times(self) -> Floats:
        return self.report[:, len(Report) + len(self.system.levels) : len(Report) + 2 * len(self.system.levels)]

    @property
    def states(self) -> Floats:
        first = len(Report) + 2 * len(self.system.levels)
        return self.report[:, first : first + len(self.system.states)]

    @property
    def registers(self) -> Floats:
        return self.report[:, self.report.shape[1] - len(self.system.registers) :]

    def part(self, first: int, stop: int) -> "RawSolution":
        return RawSolution(self.system, self.padded[first:stop], self.report[first:stop])


class Solver:
    """One System and one method. Code for one lane and for several is compiled when it is first needed."""

    def __init__(self, system: System, method: str) -> None:
        self.system, self.method = system, method
        self._columns, self._report_width = len(system.levels) + len(system.counters), system.report_width
        self._kernels: dict[int, tuple[Library, Any]] = {}

    def blank(self, runs: int, rows: int, padded: Floats | None = None) -> RawSolution:
        padded = np.empty((runs, rows + 1, self._columns)) if padded is None else padded
        return RawSolution(self.system, padded, np.empty((runs, self._report_width)))

    def kernel(self, lanes: int) -> tuple[Library, Any]:
        def write() -> str:
            from kermack.engine.ode.kernel import write_kernel

            return write_kernel(self.system, TABLEAUS[self.method], lanes)

        if lanes not in self._kernels:
            code = library(("kernel", self.system, self.method, lanes), write)
            count, pointer = ctypes.c_int64, ctypes.c_void_p
            self._kernels[lanes] = code, code.function("integrate", None, count, pointer, count, *[pointer] * 7)
        return self._kernels[lanes]

    def run(
        self, given: Floats, times: Floats, options: Floats, into: RawSolution, lanes: int, cancel: Flag = _NEVER
    ) -> None:
        """`given` has a row for each run, and `times` runs from 0 and has infinity added. All are contiguous."""
        code, integrate = self._kernels.get(lanes) or self.kernel(lanes)
        size = code.workspace
        if self.system.delays:
            width, header = self.system.history_layout
            size += lanes * (header + width * int(options[SolverOption.HISTORY]))
        workspace = np.empty(size + 8) if size else None
        order = _alike_together(given) if lanes > 1 else None
        integrate(
            len(given),
            address(given),
            len(times) - 1,
            address(times),
            address(options),
            address(into.padded),
            address(into.report),
            None if workspace is None else -(-address(workspace) // 64) * 64,
            ctypes.addressof(cancel),
            None if order is None else address(order),
        )

    @cached_property
    def pieces(self) -> Any:
        from kermack.engine.ode.callbacks import Pieces

        return Pieces(self.system)
