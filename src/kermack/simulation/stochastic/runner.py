"""The stochastic runner: a model prepared for many runs, on threads or on a cluster."""

import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from threading import Lock
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kermack.arrays import Floats, Mask
from kermack.engine.codegen.calling import Flag
from kermack.engine.stochastic.process import JumpOption, JumpStatus, Slot
from kermack.engine.stochastic.sampler import JumpSolver
from kermack.errors import InputError, suggest
from kermack.expressions import evaluate
from kermack.model import Model, memoised, start_name
from kermack.simulation.results import INVALID, Batch, blank_arrays
from kermack.simulation.runner import Progress
from kermack.simulation.settings import positive, require_room, whole_number
from kermack.simulation.stochastic.failures import explain, require_whole_starts
from kermack.simulation.stochastic.lowering import CARRIERS, LoweredProcess, lower_to_process
from kermack.simulation.threads import on_threads, thread_count

if TYPE_CHECKING:
    from kermack.simulation.stochastic.placement import Placement

METHODS = ("exact", "leap")
DEFAULT_TOLERANCE = 0.03
MOST_RUNS = 20_000_000
_MOST_WORK = 4e9  # in one run, steps times the rates worked out at each: a minute or so
_RATES_AN_UPDATE = 50  # what an event of an incremental process counts as
_EVENTS_A_HEAD, _MOST_LEAPS = 100, 1e8  # a large population is allowed more; these only stop a run that has no end
_NUMBERS_IN_PART, _PARTS_ON_CLUSTER = 2**21, 64


@dataclass(frozen=True)
class Sample(Batch):
    """A batch of stochastic runs. `stopped` marks those in which any of `cautions` happened."""

    extinction: Floats  # when the last of the infected went; NaN if some are left
    cautions: dict[str, Mask]
    marks: NDArray[np.int64]  # on a network, each node's infections in all the runs together

    def fill(self, part: slice, other: "Sample") -> None:
        """Copy the runs of `other` into the positions `part`."""
        for name in ("rows", "peaks", "peak_times", "infections", "status", "stopped", "extinction"):
            getattr(self, name)[part] = getattr(other, name)
        for caution, happened in other.cautions.items():
            self.cautions[caution][part] = happened
        self.marks[:] += other.marks


def checked_seed(seed: Any) -> int:
    """The seed as an int, or a fresh one for None, which is small enough to be typed and to be exact in JSON."""
    if seed is None:
        return secrets.randbelow(10**9)
    if not isinstance(seed, Integral) or not 0 <= int(seed) < 2**128:
        raise InputError(f"`seed` must be a whole number, 0 or more, not {seed!r:.40}")
    return int(seed)


def checked_runs(runs: Any) -> int:
    """A number of runs as an int. A whole float such as 1e4 is allowed."""
    if isinstance(runs, float) and runs.is_integer():
        runs = int(runs)
    return whole_number("runs", runs, 1, MOST_RUNS)


@dataclass(frozen=True)
class StochasticRunner:
    """A model prepared for stochastic runs that report at `times`, which rise from 0.

    A run's random stream depends only on the seed and on the run's number.
    """

    model: Model
    times: Floats
    seed: int
    method: str = "exact"
    tolerance: float | None = None
    placement: "Placement | None" = None
    varied: Mapping[str, Floats] = field(default_factory=dict)  # by run; then a failure is marked, and not raised
    first: int = 0  # the number of the first run
    most_steps: float = math.inf

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"there is no stochastic method `{self.method}`", cure=suggest(str(self.method), METHODS))
        if self.tolerance is not None:
            if self.method != "leap":
                raise InputError("only the method `leap` takes a tolerance", cure="The exact method needs none.")
            if not 1e-4 <= positive("tolerance", self.tolerance) <= 0.3:
                raise InputError(f"`tolerance` must lie between 0.0001 and 0.3, not {self.tolerance}")
        if self.method == "leap" and (self.placement or self.model.stays):
            what = "a network" if self.placement else "a fixed stay"
            raise InputError(f"{what} follows each individual, and so cannot leap", cure="Use the exact method.")

    @property
    def lowered(self) -> LoweredProcess:
        return lower_to_process(self.model, self.varied, self.placement is not None)

    @property
    def solver(self) -> JumpSolver:
        lowered, leaping = self.lowered, self.method == "leap"
        return memoised(self.model, ("solver", lowered, leaping), lambda _: JumpSolver(lowered.process, leaping))

    def many(
        self, runs: int, threads: int | None = None, progress: Progress | None = None, scheduler: Any = None
    ) -> Sample:
        """The results of so many runs, made on threads or on the cluster of `scheduler`."""
        workers = thread_count(threads)
        if scheduler is not None:
            return self._on_cluster(runs, scheduler, progress)
        sample, parts = self.allocate(runs), self.parts(runs, workers * (16 if progress else 3 if workers > 1 else 1))
        adding = Lock()

        def work(part: slice, cancel: Flag) -> None:
            marks = self._run(part, sample, part, cancel)
            with adding:
                sample.marks[:] += marks

        on_threads(work, parts, workers, (lambda part: progress(part.stop, runs)) if progress else None)
        return sample

    def _on_cluster(self, runs: int, scheduler: Any, progress: Progress | None = None) -> Sample:
        from kermack.simulation.cluster import connected, map_on_cluster

        sample, parts, done = self.allocate(runs), self.parts(runs, _PARTS_ON_CLUSTER), 0
        with connected(scheduler) as client:
            for part, piece in map_on_cluster(client, StochasticRunner.part, self, parts, lambda part: part):
                sample.fill(part, piece)
                if progress:
                    progress(done := done + part.stop - part.start, runs)
        return sample

    def parts(self, runs: int, pieces: int) -> list[slice]:
        """The runs cut into about `pieces` parts. It first checks the model's values and compiles the kernel."""
        if not self.varied:
            require_whole_starts(self.model, self.lowered.pools)
            for requirement in self.lowered.requirements:
                requirement.enforce(self.model.values)
        lanes, width = self.solver.lanes, len(self.times) * len(self.lowered.columns) + self.solver.layout[-1].stop
        size = -(-min(-(-runs // pieces), _NUMBERS_IN_PART // width + 1) // lanes) * lanes
        return [slice(first, min(first + size, runs)) for first in range(0, runs, size)]

    def part(self, part: slice) -> Sample:
        """The results of some of the runs, as a worker of a cluster makes them."""
        sample = self.allocate(part.stop - part.start)
        sample.marks[:] = self._run(part, sample, slice(None), Flag(0))
        return sample

    def allocate(self, runs: int) -> Sample:
        """An unfilled `Sample`."""
        lowered, rows = self.lowered, len(self.times)
        width = len(lowered.process.columns)
        require_room(runs, rows + 2, width, "Keep summaries only, report less often, or take fewer runs.")
        return Sample(
            *(self.model, self.times, self.varied, lowered.columns, lowered.dependents),
            **blank_arrays(np.empty((runs, rows, width)), len(lowered.reported)),
            extinction=np.empty(runs),
            cautions={caution: np.zeros(runs, bool) for caution in lowered.happenings.values()},
            marks=np.zeros(len(self.placement.network) if self.placement else 0, np.int64),
        )

    def _run(self, part: slice, into: Sample, at: slice, cancel: Flag) -> Any:
        """Make the runs `part`, and write them into `into` at `at`. Returns the infections of each node, or 0."""
        values, valid = self._values(part)
        records = self.solver.records(values, self.seed, np.arange(part.start, part.stop) + self.first)
        records[~valid, Slot.STATUS] = INVALID
        tables = self.placement.tables(self.lowered.process) if self.placement else None
        self.solver.run(records, self.times, self._options(), into.rows[at], cancel, tables and tables.addresses)
        if not cancel.value:
            if not self.varied and (failure := explain(self.model, self.lowered, records, self.times[-1], self.method)):
                raise failure
            self._collect(records, into, at)
        return tables.marks if tables else 0

    def _values(self, part: slice) -> tuple[dict[str, Any], Mask]:
        """The constants and initial counts of the runs, and which runs are valid. A varied start is rounded."""
        model, lowered, valid = self.model, self.lowered, np.ones(part.stop - part.start, bool)
        values: dict[str, Any] = dict(model.values)
        if self.varied:
            values = model.values_with({name: column[part] for name, column in self.varied.items()})
            for name, constant in model.constants.items():
                valid &= (values[name] >= max(constant.low, -1e308)) & (values[name] <= min(constant.high, 1e308))
            for requirement in lowered.requirements:
                valid &= evaluate(requirement.test, values) > 0
        for name in lowered.pools:
            values[name] = np.rint(values[start_name(name)]) + 0.0
            valid &= values[name] >= 0
        values |= {total: sum(values[name] for name in parts) for total, parts in lowered.totals.items()}
        return values | (self.placement.inputs if self.placement else {}), valid

    def _options(self) -> Floats:
        process, options = self.lowered.process, np.empty(len(JumpOption))
        people = sum(self.model.values[start_name(name)] for name in self.lowered.pools)
        rates = _RATES_AN_UPDATE if process.incremental else max(4, len(process.channels))
        exact_limit = max(_MOST_WORK / rates, _EVENTS_A_HEAD * people)
        options[JumpOption.MOST_STEPS] = min(self.most_steps, _MOST_LEAPS if self.method == "leap" else exact_limit)
        options[JumpOption.GIVE_UP] = not self.varied
        options[JumpOption.QUEUE] = 2 ** math.ceil(math.log2(min(max(2 * people, 256), 2**16)))
        options[JumpOption.TOLERANCE] = self.tolerance or DEFAULT_TOLERANCE
        return options

    def _collect(self, records: Floats, into: Sample, at: slice) -> None:
        """Fill `into` from the kernel's records, and turn its cumulative counts into counts for each row."""
        lowered, layout, rows = self.lowered, self.solver.layout, into.rows[at]
        process, states = lowered.process, records[:, layout.states]
        for column in range(len(lowered.reported), rows.shape[2]):
            rows[:, 1:, column] = np.diff(rows[:, :, column])
        columns = {state: column for column, state in enumerate(process.columns)}
        peaked = [columns[state] for state in process.peaked]
        into.peaks[at] = rows[:, 0, : len(lowered.reported)]
        into.peaks[at, peaked], into.peak_times[at, peaked] = records[:, layout.peaks], records[:, layout.peak_times]
        into.peak_times[at] = np.minimum(into.peak_times[at], self.times[-1])
        into.infections[at], into.status[at] = states[:, lowered.states[lowered.infections]], records[:, Slot.STATUS]
        is_over = rows[:, -1, lowered.columns[CARRIERS]] == 0
        into.extinction[at] = np.where(is_over, np.minimum(records[:, Slot.LAST_SEEN], self.times[-1]), math.nan)
        held = {name: place for place, name in enumerate(process.system.held)}
        for name, caution in lowered.happenings.items():
            if name in lowered.states:
                into.cautions[caution][at] |= states[:, lowered.states[name]] > 0
            else:
                into.cautions[caution][at] |= records[:, layout.held][:, held[name]] < math.inf
            into.stopped[at] |= into.cautions[caution][at]
        if (failed := into.status[at] != JumpStatus.DONE).any():
            for array in (into.rows, into.peaks, into.peak_times, into.infections, into.extinction):
                array[at][failed] = math.nan
