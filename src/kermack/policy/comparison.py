"""Any number of scenarios against a base."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from kermack.arrays import Floats
from kermack.display import Displayed
from kermack.errors import InputError, KermackError, suggest, warn
from kermack.expressions import to_text
from kermack.model import Model, require_model
from kermack.policy.accounts import CASES, INFECTED, Accounts, Totals
from kermack.policy.cost_effectiveness import Measures, Standing, checked_worth, frontier, kinds_in, measures
from kermack.policy.scenarios import Arm, Scenario, Scenarios, arms, unlike_starts
from kermack.policy.static import by_shares, facing
from kermack.simulation import Runner, Settings
from kermack.simulation.failures import cautions, moment
from kermack.simulation.settings import horizon, positive

if TYPE_CHECKING:
    import pandas as pd

RTOL = 1e-10  # differences of totals are wanted, so tighter than for one course
NOISE = 10 * RTOL
_ROWS = 400
_UNFINISHED = 0.01  # of what is averted, over the last twentieth of the run


@dataclass(frozen=True)
class Option:
    """The base or a scenario, run. The courses are of all the infected, and of the cases so far."""

    name: str
    model: Model
    totals: Totals
    infected: Floats = field(repr=False)
    cases: Floats = field(repr=False)


@dataclass(frozen=True)
class Static(Measures):
    """`method` is `shares` or `frozen`. `base` and `scenario` are the totals that the static model gives."""

    method: str
    base: Totals
    scenario: Totals


@dataclass(frozen=True)
class Contrast(Measures):
    """One scenario against the base. `static` is None where `no_static` says why."""

    option: Option
    static: Static | None
    no_static: str = ""

    @property
    def name(self) -> str:
        return self.option.name

    @property
    def herd_protection(self) -> float:
        """The cases averted beyond the static answer."""
        return self.averted - self.static.averted if self.static else math.nan

    @property
    def herd_share(self) -> float:
        return self.herd_protection / self.averted if self.averted > 0 else math.nan


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """`comparison["spain"]` is one scenario against the base. The first one's measures are attributes here too."""

    model: Model
    base: Option
    scenarios: tuple[Contrast, ...]
    frontier: tuple[Standing, ...]  # empty for a model without costs
    effect: str  # what `frontier` and `worth` measure health in: `qaly` or `case`
    worth: float
    time: Floats
    warnings: tuple[str, ...]

    def __getitem__(self, name: str) -> Contrast:
        named = {one.name: one for one in self.scenarios}
        if name not in named:
            raise InputError(f"there is no scenario `{name}`", cure=suggest(str(name), named))
        return named[name]

    def __getattr__(self, name: str) -> Any:
        if name in (*Measures.__dataclass_fields__, "static", "herd_protection", "herd_share"):
            return getattr(self.scenarios[0], name)
        raise AttributeError(f"a Comparison has no attribute {name!r}")

    @property
    def best(self) -> str | None:
        """The option with the highest net benefit."""
        benefits = {self.base.name: 0.0} | {one.name: one.net_benefit for one in self.scenarios}
        return max(benefits, key=benefits.__getitem__) if self.frontier else None

    def to_pandas(self) -> "pd.DataFrame":
        """A row for the base and for each scenario, without the columns that the model has nothing for."""
        import pandas as pd

        def own(totals: Totals) -> dict[str, float]:
            accounts = {f"{kind} {name}": due for (kind, name), due in totals.accounts.items()}
            return {name: getattr(totals, name) for name in ("cases", "deaths", "peak", "peak_time")} | accounts

        rows: dict[str, dict[str, Any]] = {self.base.name: own(self.base.totals)}
        for one in self.scenarios:
            rows[one.name] = own(one.option.totals) | {
                name: getattr(one, name) for name in Measures.__dataclass_fields__
            }
            rows[one.name] |= {"static_averted": one.averted - one.herd_protection}
        for standing in self.frontier:
            rows[standing.name] |= {"status": standing.status, "incremental_ratio": standing.ratio}
        table = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="scenario"))
        return table.dropna(axis="columns", how="all")

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(one.name for one in self.scenarios[:6])} against {self.base.name}>"


@overload
def compare(
    model: Model,
    base: Scenario | None = None,
    scenarios: Scenarios | None = None,
    *,
    until: float | None = None,
    worth: float = 0.0,
) -> Comparison: ...
@overload
def compare(
    model: Model, base: Scenario | None = None, scenarios: Scenarios | None = None, *, stochastic: bool, **options: Any
) -> Any: ...
def compare(
    model: Model,
    base: Scenario | None = None,
    scenarios: Scenarios | None = None,
    *,
    until: float | None = None,
    worth: float = 0.0,
    stochastic: bool = False,
    **by_chance: Any,
) -> Any:
    """Set the model, and any further `scenarios`, against `base`. Without a base, the model itself is the base.

    Each is laid on top of the model: a preset's name, values such as `"doses=8000, start=5"` or `{"doses": 8000}`,
    or else another Model. `worth` is what would be paid for a QALY, or for a case averted if no QALYs are counted.
    With `stochastic`, the means of many runs by chance are compared; `runs`, `seed`, `method`, `network`, `threads`,
    `scheduler` and `progress` are then as for `ensemble`.
    """
    if stochastic:
        from kermack.policy.stochastic_comparison import compare_ensembles

        return compare_ensembles(model, base, scenarios, until=until, worth=worth, **by_chance)
    if by_chance:
        raise InputError(f"`{next(iter(by_chance))}` is no argument of `compare`, unless it is for `stochastic=True`")
    found, worth = arms(model, base, scenarios), checked_worth(worth)
    if len(found) < 2:
        cure = f"Name a base or a scenario: a preset, or values such as `beta=0.2`. {suggest('', model.presets)}"
        raise InputError("there is nothing to compare the model with", cure=cure.strip())
    until = horizon(model, until)
    times, told = _times(until), unlike_starts(found)
    first, *others = (_option(one, times[-1], told) for one in found)
    contrasts = tuple(_contrast(first, other, times[-1], worth) for other in others)
    told += [text for other in others if (text := _unfinished(first, other, times))][:3]

    kinds = kinds_in(first.totals, *(other.totals for other in others))
    effect = "qaly" if "qaly" in kinds else "case"
    options = [(one.name, one.net_cost, one.qalys_gained if effect == "qaly" else one.averted) for one in contrasts]
    is_priced = all(math.isfinite(cost + gain) for _, cost, gain in options)
    standings = frontier([(first.name, 0.0, 0.0), *options]) if is_priced else ()
    warn(told)
    return Comparison(model, first, contrasts, standings, effect, worth, times, tuple(told))


@dataclass(frozen=True, eq=False, repr=False)
class ComparisonSet(Displayed):
    """One comparison repeated in several settings, each with a base of its own. `compare_across` returns it.

    `result["season-2010"]` is the `Comparison` in that setting.

    Attributes
    ----------
    comparisons : mapping of str to Comparison
        By the name of the setting. The model as it stands comes first.
    warnings : tuple of str
        Those of all the comparisons, each once.
    """

    comparisons: Mapping[str, Comparison]

    def __getitem__(self, name: str) -> Comparison:
        if name not in self.comparisons:
            raise InputError(f"there is no setting `{name}`", cure=suggest(str(name), self.comparisons))
        return self.comparisons[name]

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(text for one in self.comparisons.values() for text in one.warnings))

    def to_pandas(self) -> "pd.DataFrame":
        """The tables of the comparisons, one below the other, indexed by setting and scenario."""
        import pandas as pd

        return pd.concat({name: one.to_pandas() for name, one in self.comparisons.items()}, names=["setting"])

    def __repr__(self) -> str:
        return f"<ComparisonSet across {', '.join(list(self.comparisons)[:6])}>"


Across = ComparisonSet


def compare_across(
    model: Model,
    settings: Scenarios,
    base: Scenario | None = None,
    scenarios: Scenarios | None = None,
    *,
    until: float | None = None,
    worth: float = 0.0,
) -> ComparisonSet:
    """Repeat a deterministic comparison in other settings, such as other seasons or places.

    Each setting is laid on the model, and the base and the scenarios on top of that. So a scenario is always compared
    with a base that faces the same outbreak.

    Parameters
    ----------
    model : Model
        The model. As it stands, it is the first setting.
    settings : scenario or sequence of scenarios
        The further settings, each written as a scenario of `compare` is.
    base : scenario, optional
        What to compare with in each setting, as for `compare`.
    scenarios : scenario or sequence of scenarios, optional
        The further options in each setting, as for `compare`.
    until : float, optional
        The time horizon. By default each setting's own.
    worth : float, default 0
        The willingness to pay for a QALY, or for a case averted if the model counts no QALYs.

    Returns
    -------
    ComparisonSet
        A `Comparison` for each setting.

    Examples
    --------
    >>> import kermack as km
    >>> seasons = km.compare_across(km.load("flu-campaign"), ["season-2010", "season-2009"], base="none")
    >>> {name: round(one.averted) for name, one in seasons.comparisons.items()}
    {'flu-campaign': 5300, 'season-2010': 8758, 'season-2009': 3945}
    """
    found = arms(require_model(model, "compare_across"), None, settings)
    return ComparisonSet({one.name: compare(one.model, base, scenarios, until=until, worth=worth) for one in found})


def _times(until: float) -> Floats:
    return np.linspace(0, positive("until", until), _ROWS + 1)


def _run(ledger: Accounts, until: float) -> tuple[Totals, dict[str, Floats], tuple[str, ...]]:
    lowered, outcome = Runner(ledger.priced, _times(until), Settings(rtol=RTOL)).one()
    courses = {name: outcome.rows[0, :, column] for name, column in lowered.columns.items()}
    peak, peak_time = (part[0, lowered.columns[INFECTED]] for part in (outcome.peaks, outcome.peak_times))
    totals = ledger.totals(lambda name: courses[name].sum(), peak, peak_time, ledger.model.values)
    return totals.each(float), courses, cautions(ledger.priced, lowered, outcome)


def _option(arm: Arm, until: float, told: list[str]) -> Option:
    totals, courses, cautioned = _run(Accounts(arm.model, until), until)
    told += [f"In `{arm.name}`: {text}" for text in cautioned]
    require_finite(arm.model, totals.accounts)
    cases = totals.first_cases + courses.get(CASES, np.zeros(_ROWS + 1)).cumsum()
    return Option(arm.name, arm.model, totals, courses[INFECTED], cases)


def require_finite(model: Model, accounts: Mapping[tuple[str, str], float]) -> None:
    for account in model.economics.accounts:
        if not math.isfinite(accounts[account.kind, account.name]):
            cure = "Look for a division by zero" + (", or a time before the start." if account.at else ".")
            raise InputError(f"`{to_text(account.amount)[:80]}` gives no finite amount", account.place, cure)


def _contrast(base: Option, option: Option, until: float, worth: float) -> Contrast:
    def between(one: Totals, other: Totals) -> dict[str, float]:
        return {name: float(value) for name, value in vars(measures(one, other, worth, NOISE)).items()}

    static, why = None, ""
    try:
        if option.model.economics.protected:
            method, pair = "shares", by_shares(option.model, base.totals, option.totals)
        else:
            method, pair = "frozen", (base.totals, _run(facing(base.model, Accounts(option.model, until)), until)[0])
        static = Static(**between(*pair), method=method, base=pair[0], scenario=pair[1])
    except KermackError as error:
        why = error.cause
    return Contrast(**between(base.totals, option.totals), option=option, static=static, no_static=why)  # type: ignore[arg-type]


def _unfinished(base: Option, option: Option, times: Floats) -> str:
    """Cases that are only put off until after the end would count as averted."""
    averted = base.cases - option.cases
    lately = averted[-1 - _ROWS // 20] - averted[-1]
    if averted[-1] > NOISE * base.cases[-1] and option.infected[-1] > base.infected[-1]:
        is_growing = option.infected[-1] > 1.001 * option.infected[-1 - _ROWS // 100]
        if lately > _UNFINISHED * averted[-1] or (is_growing and lately > 0):
            return (
                f"At {moment(base.model, times[-1])}, `{option.name}` has more infected than the base and is catching "
                "up: some of the cases that it averts are only put off. Try a later `until`."
            )
    return ""
