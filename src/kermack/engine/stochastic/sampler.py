"""The Python side of the stochastic kernel: compiling it, seeding runs, and calling it."""

import ctypes
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kermack.arrays import Floats
from kermack.engine.codegen.calling import LANES, Flag, address
from kermack.engine.codegen.jit import library
from kermack.engine.stochastic.process import JumpOption, JumpStatus, Process, Slot
from kermack.expressions import evaluate

MOST_QUEUED = 2**28  # doubles, for all lanes and queues together
_GOLDEN = 0x9E3779B97F4A7C15


def generators(seed: int, runs: NDArray[np.integer]) -> Floats:
    """Each run's generator state and first two draws, from the seed and the run's number alone, by SplitMix64."""
    keys = np.random.SeedSequence(seed).generate_state(5, np.uint64)
    x = keys + runs.astype(np.uint64)[:, None] * np.uint64(_GOLDEN)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        x = (x ^ (x >> np.uint64(shift))) * np.uint64(factor)
    x ^= x >> np.uint64(31)
    words, uniforms = np.ones((len(runs), 4), np.uint64), ((x[:, 3:] >> np.uint64(12)) + 0.5) * 2.0**-52
    words[:, :3] = x[:, :3]
    return np.column_stack([words.view(np.float64), -np.log(uniforms[:, 0]), uniforms[:, 1]])


class JumpSolver:
    """The compiled solver of one Process, by Gillespie's method or by tau-leaping.

    One run takes the same lanes as many, and so the same arithmetic.
    """

    def __init__(self, process: Process, leaping: bool) -> None:
        def write() -> str:
            from kermack.engine.stochastic.kernel import write_kernel

            return write_kernel(process, leaping, self.lanes)

        self.process, self.layout, self.lanes = process, process.layout, 1 if process.is_scalar else LANES
        self._library = library(("jumps", process, leaping, self.lanes), write)
        count, pointer = ctypes.c_int64, ctypes.c_void_p
        self._sample = self._library.function("sample", None, count, pointer, count, *[pointer] * 6)

    def records(self, values: Mapping[str, Any], seed: int, runs: NDArray[np.integer]) -> Floats:
        """The initial records of those runs. `values` has the inputs and the states that do not start at 0."""
        system, layout = self.process.system, self.layout
        records = np.zeros((len(runs), layout[-1].stop))
        records[:, : Slot.ROW + 1] = JumpStatus.UNFINISHED, 0.0, -1.0, 1.0, 1.0
        records[:, Slot.RANDOM_A : Slot.UNIFORM + 1] = generators(seed, runs)
        values = {"t": 0.0, **values}
        for name, expr in system.registers:
            values[name] = evaluate(expr, values)
        for column, name in enumerate((*(state.name for state in system.states), *system.held), layout.states.start):
            if name in values:
                records[:, column] = values[name]
        records[:, layout.peaks] = records[:, layout.states][:, self.process.peaked]
        return records

    def run(self, records: Floats, times: Floats, options: Floats, rows: Floats, cancel: Flag, tables: Any) -> None:
        """Simulate the runs, updating `records` and filling `rows` by run, time and column.

        Row 0 is the start; later ones follow any event at their time. `tables` has the addresses of a graph's tables.
        If a queue overflows, the runs are repeated with longer queues.
        """
        rows[:, 0] = records[:, self.layout.states][:, self.process.columns]
        just_after = np.append(times * (1 + 1e-15), math.nan)
        records[:, Slot.ROW_TIME] = just_after[1]
        workspace, options = np.empty(self._library.workspace + 8), options.copy()
        queues = self.lanes * len(self.process.waits) * (tables is None)
        begun = records.copy() if queues else records
        while True:
            memory = np.empty(1 + queues * int(options[JumpOption.QUEUE])) if tables is None else tables
            arrays = address(just_after), address(options), address(rows), -(-address(workspace) // 64) * 64
            self._sample(len(records), address(records), len(times), *arrays, address(memory), ctypes.addressof(cancel))
            options[JumpOption.QUEUE] *= 4
            if JumpStatus.QUEUE_FULL not in records[:, Slot.STATUS] or queues * options[JumpOption.QUEUE] > MOST_QUEUED:
                return
            records[:] = begun
