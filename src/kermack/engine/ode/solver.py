"""The Python side of the ODE kernel: compiling a System, calling the kernel, and the arrays that it fills."""

import ctypes
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kermack.arrays import Floats
from kermack.engine.codegen.calling import LANES, Flag, address
from kermack.engine.codegen.compiler import DRAFT, can_draft
from kermack.engine.codegen.jit import Library, library
from kermack.engine.system import Report, SolverOption, Status, System

_MOST_SORTED_AXES = 4
_MOST_DRAFT_STATES = 64  # beyond that a step's work outgrows its code
_MOST_DRAFT_STEPS = 300_000  # which take about as long as optimising would
_IS_ONE_OFF = int(SolverOption.STIFF_THRESHOLD)  # the option that is zero for all other runs
NEVER = Flag(0)


def _similar_runs_together(given: Floats) -> NDArray[np.int64]:
    """An order of the runs in which neighbours have similar inputs, since lanes wait for the slowest among them."""
    if len(given) < 32 * LANES:
        return np.arange(len(given), dtype=np.int64)
    axes = given.T[np.flatnonzero((given[:: len(given) // 8] != given[0]).any(axis=0))[-_MOST_SORTED_AXES:]]
    cells, key = (len(given) / LANES) ** (1 / max(1, len(axes))), np.zeros(len(given))
    with np.errstate(all="ignore"):
        for axis in axes:
            low = np.fmin.reduce(axis)
            key = np.floor(key) * (int(cells) + 2) + (axis - low) * (cells / (np.fmax.reduce(axis) - low))
        coarse = (key * (0xFFFF / np.fmax.reduce(key))).astype(np.uint16)  # which NumPy sorts by radix
    return coarse.argsort(kind="stable").astype(np.int64, copy=False)


class RawSolution(NamedTuple):
    """The kernel's output, in arrays whose first axis is the run.

    `padded` has a spare last row, to which lanes that have nothing to write are sent. `Report` gives the columns of
    `report`.
    """

    system: System
    padded: Floats  # [run, row, reported state or counter]
    report: Floats

    @property
    def rows(self) -> Floats:
        return self.padded[:, :-1]

    @property
    def _arrays(self) -> Floats:
        """What follows the columns of `Report`. It is counted from the end, as an older pickle has fewer of those."""
        return self.report[:, len(Report) - self.system.report_width :]

    @property
    def peaks(self) -> Floats:
        return self._arrays[:, : len(self.system.reported)]

    @property
    def peak_times(self) -> Floats:
        return self._arrays[:, len(self.system.reported) : 2 * len(self.system.reported)]

    @property
    def states(self) -> Floats:
        """The final value of every state."""
        first = 2 * len(self.system.reported)
        return self._arrays[:, first : first + len(self.system.states)]

    @property
    def registers(self) -> Floats:
        """The final value of every register."""
        return self.report[:, self.report.shape[1] - len(self.system.registers) :]

    def part(self, first: int, stop: int) -> "RawSolution":
        """A view of the runs from `first` up to `stop`."""
        return RawSolution(self.system, self.padded[first:stop], self.report[first:stop])


class Solver:
    """The solver of one System by one method of `kernel.STEPPERS`. Each number of lanes is compiled on first use.

    A one-off run of a small system begins in a draft of the kernel, which is not optimised, and starts again in the
    kernel proper if it proves long. Which of them gives the result depends on that run alone, never on the cache.
    """

    def __init__(self, system: System, method: str, is_draft: bool = False) -> None:
        self.system, self.method, self._is_draft = system, method, is_draft
        self._columns, self._report_width = len(system.reported) + len(system.counters), system.report_width
        self._kernels: dict[int, tuple[Library, Any]] = {}

    def allocate(self, runs: int, rows: int, padded: Floats | None = None) -> RawSolution:
        """An uninitialised solution for so many runs and rows, in `padded` if that is given."""
        padded = np.empty((runs, rows + 1, self._columns)) if padded is None else padded
        return RawSolution(self.system, padded, np.empty((runs, self._report_width)))

    def kernel(self, lanes: int) -> tuple[Library, Any]:
        """The machine code for that number of lanes, and its function `integrate`."""

        def write() -> str:
            from kermack.engine.ode.kernel import write_kernel

            return DRAFT * self._is_draft + write_kernel(self.system, self.method, lanes)

        if lanes not in self._kernels:
            code = library(("kernel", self.system, self.method, lanes, self._is_draft), write)
            count, pointer = ctypes.c_int64, ctypes.c_void_p
            self._kernels[lanes] = code, code.function("integrate", None, count, pointer, count, *[pointer] * 7)
        return self._kernels[lanes]

    @cached_property
    def _draft(self) -> "Solver | None":
        is_useless = self._is_draft or self.method == "scipy" or len(self.system.states) > _MOST_DRAFT_STATES
        return None if is_useless or not can_draft() else Solver(self.system, self.method, is_draft=True)

    def run(
        self, given: Floats, times: Floats, options: Floats, into: RawSolution, lanes: int, cancel: Flag = NEVER
    ) -> None:
        """Integrate the run in each row of `given`, and fill `into`. A failure is a `Status` in its report.

        `times` begins with 0 and has infinity appended. All arrays are contiguous.
        """
        if options.item(_IS_ONE_OFF) and lanes == 1 and self._draft:
            brief = options.copy()
            brief[SolverOption.MOST_STEPS] = min(most := options[SolverOption.MOST_STEPS], _MOST_DRAFT_STEPS)
            self._draft.run(given, times, brief, into, lanes, cancel)
            if most <= _MOST_DRAFT_STEPS or Status.TOO_MANY_STEPS not in into.report[:, Report.STATUS]:
                return
        code, integrate = self._kernels.get(lanes) or self.kernel(lanes)
        size = code.workspace
        if self.system.delays:
            width, header = self.system.history_layout
            size += lanes * (header + width * int(options[SolverOption.HISTORY]))
        workspace = np.empty(size + 8) if size else None
        order = _similar_runs_together(given) if lanes > 1 else None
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
