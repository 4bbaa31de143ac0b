"""Policy results as parts of a report."""

from typing import Any

from kermack.policy.appraisal import Appraisal
from kermack.policy.comparison import Across, Comparison
from kermack.policy.optimisation import Decision
from kermack.policy.search import Search
from kermack.policy.sensitivity import Sensitivity
from kermack.policy.uncertainty import Uncertainty
from kermack.views.render.blocks import Section
from kermack.views.results.policy.comparison import ACROSS, COMPARISON
from kermack.views.results.policy.decision import DECISION
from kermack.views.results.policy.search import SEARCH
from kermack.views.results.policy.sensitivity import SENSITIVITY
from kermack.views.results.policy.uncertainty import UNCERTAINTY

VIEWS = {
    Across: ACROSS,
    Comparison: COMPARISON,
    Decision: DECISION,
    Search: SEARCH,
    Sensitivity: SENSITIVITY,
    Uncertainty: UNCERTAINTY,
}


def policy_section(result: Any) -> Section:
    """For a result of any of the types in `VIEWS`."""
    return VIEWS[type(result)].section(result)


def appraisal_sections(appraisal: Appraisal | None) -> list[Section]:
    results = (appraisal.comparison, appraisal.break_even, appraisal.tornado) if appraisal else ()
    return [policy_section(result) for result in results if result is not None]
