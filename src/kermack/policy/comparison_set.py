"""One comparison repeated in several settings, such as seasons or places."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from kermack.display import Displayed
from kermack.errors import InputError, suggest
from kermack.model import Model, require_model
from kermack.policy.comparison import Comparison, compare
from kermack.policy.scenarios import Scenario, Scenarios, arms, as_list

if TYPE_CHECKING:
    import pandas as pd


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
        What to compare with in each setting: presets or values as for `compare`, but not a Model.
    scenarios : scenario or sequence of scenarios, optional
        The further options in each setting, likewise.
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
    if any(isinstance(one, Model) for one in (base, *as_list(scenarios))):
        cure = 'Give it as a preset or as values, such as `"doses=0"`.'
        raise InputError("a base or scenario that is a whole Model cannot be laid on each setting", cure=cure)
    return ComparisonSet({one.name: compare(one.model, base, scenarios, until=until, worth=worth) for one in found})
