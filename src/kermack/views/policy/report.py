"""Policy results as parts of a report."""

from typing import Any

from kermack.policy.appraisal import Appraisal
from kermack.policy.comparison import Across, Comparison
from kermack.policy.decisions import Decision
from kermack.policy.search import Search
from kermack.policy.sensitivity import Sensitivity
from kermack.policy.uncertainty import Uncertainty
from kermack.views.policy.comparison import ACROSS, COMPARISON
from kermack.views.policy.decision import DECISION
from kermack.views.policy.search import SEARCH
from kermack.views.policy.sensitivity import SENSITIVITY
from kermack.views.policy.uncertainty import UNCERTAINTY
from kermack.views.sections import Section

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
