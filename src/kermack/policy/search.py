"""The sets of values, within ranges, that meet a condition."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.arrays import Floats, Mask
from kermack.display import Displayed
from kermack.errors import InputError, suggest, warn
from kermack.model import Model
from kermack.policy.assumptions import Vary, assumptions, sample, sign_cautions
from kermack.policy.experiment import Columns, Execution, Experiment, set_up
from kermack.policy.outcomes import read_condition
from kermack.policy.scenarios import Scenario
from kermack.simulation.runner import Progress

if TYPE_CHECKING:
    import pandas as pd

_USUAL_RUNS = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class Search(Displayed):
    """`found["beta"]` holds a parameter or an outcome in the sets that meet the condition; `len` counts those."""

    model: Model
    condition: str
    assumptions: dict[str, str]
    varied: Columns  # of every set tried, as are the next two
    outcomes: Mapping[str, Floats]
    meets: Mask
    undetermined: int  # sets whose run failed, or in which something in the condition has no value
    warnings: tuple[str, ...]

    def __len__(self) -> int:
        return int(np.count_nonzero(self.meets))

    def __getitem__(self, name: str) -> Floats:
        columns = {**self.varied, **self.outcomes}
        if name not in columns:
            raise InputError(f"the search has no `{name}`", cure=suggest(str(name), columns))
        return columns[name][self.meets]

    @property
    def tried(self) -> int:
        return len(self.meets)

    @property
    def share(self) -> float:
        return len(self) / self.tried

    def extents(self, among_all: bool = False) -> dict[str, tuple[float, float, float]]:
        """The least, median and most of each parameter and outcome, in the sets found or in all those tried."""
        columns = {name: x if among_all else x[self.meets] for name, x in {**self.varied, **self.outcomes}.items()}
        known = {name: x[np.isfinite(x)] for name, x in columns.items()}
        return {name: (float(x.min()), float(np.median(x)), float(x.max())) for name, x in known.items() if x.size}

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each set that meets the condition."""
        import pandas as pd

        return pd.DataFrame({name: self[name] for name in {**self.varied, **self.outcomes}}, copy=False)

    def __repr__(self) -> str:
        return f"<Search of {self.model.name}: {len(self):,} of {self.tried:,} sets meet {self.condition}>"


def search(
    model: Model,
    where: str | Sequence[str],
    vary: Vary = None,
    outcomes: str | Sequence[str] | None = None,
    *,
    draws: Any = None,
    base: Scenario | None = None,
    runs: int | None = None,
    seed: int = 0,
    until: float | None = None,
    worth: float = 0.0,
    threads: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> Search:
    """Try `runs` sets of values spread over `vary`, and keep those `where` a condition holds.

    What the condition reads is kept for each set, and so are any further `outcomes`.
    """
    setup, varied = set_up(model, base, None, until, worth), assumptions(model, vary)
    condition = read_condition(all_of(where), model, setup.base.model if setup.base else None)
    further = map(setup.outcome, [outcomes] if isinstance(outcomes, str) else outcomes or ())
    kept = list({outcome.text: outcome for outcome in (*condition.parts(), *further)}.values())
    columns = sample(model, varied, draws, runs, _USUAL_RUNS, seed)
    study = Experiment(setup, [condition, *kept], list(columns))
    results = study.run(columns, Execution(threads, scheduler, progress))
    told, (verdicts, *values) = study.cautions(results) + sign_cautions(model, varied, columns), results.values[0]
    warn(told)
    words = dict.fromkeys(columns, "drawn") | {one.name: one.words for one in varied}
    read = {outcome.text: column for outcome, column in zip(kept, values, strict=True)}
    return Search(model, condition.text, words, columns, read, verdicts > 0, int(np.isnan(verdicts).sum()), tuple(told))


def all_of(conditions: str | Sequence[str]) -> str:
    if not isinstance(conditions, list | tuple):
        return conditions  # type: ignore[return-value]
    if not conditions:
        raise InputError("a search needs a condition", cure="Give one, as in `--where 'R0 > 1 and peak(I) < 500'`.")
    return " and ".join(f"({one})" if " or " in str(one) and len(conditions) > 1 else str(one) for one in conditions)
