"""The static answer: what a scenario would avert if nobody's risk depended on what others do."""

from dataclasses import replace

import numpy as np

from kermack.expressions import evaluate
from kermack.model import Flow, Model
from kermack.policy.ledger import Key, Totals


def by_shares(model: Model, base: Totals, scenario: Totals) -> tuple[Totals, Totals]:
    """The base and the scenario when a fixed share of the unprotected falls ill, each case at the base's mean cost."""
    stated = getattr(model.economics, "static", None)
    exposed = [max(one.population - one.protected, 0.0) for one in (base, scenario)]
    with np.errstate(all="ignore"):
        share = np.divide(base.cases, exposed[0]) if stated is None else evaluate(stated, model.values)
        per_case = np.divide(1.0, base.cases - base.first_cases)
    apart = _apart_from_illness(model)

    def static(dynamic: Totals, people: float) -> Totals:
        cases = float(share * people)
        accounts = {
            key: due if key in apart or key not in base.accounts else float(base.accounts[key] * per_case * cases)
            for key, due in dynamic.accounts.items()
        }
        deaths = float(base.deaths * per_case * cases)
        return replace(dynamic, cases=cases, deaths=deaths, peak=np.nan, peak_time=np.nan, accounts=accounts)

    return static(base, exposed[0]), static(scenario, exposed[1])


def _apart_from_illness(model: Model) -> set[Key]:
    """The accounts that do not follow the cases: all spending, single payments, and what protection itself costs."""
    moves = [*model.flows, *(a for event in model.events for a in event.actions if isinstance(a, Flow))]
    protection = set(model.economics.protected)
    protection |= {part for name in protection for part in model.parts(name)}
    for flow in [flow for flow in moves if not protection.isdisjoint((*flow.names, flow.target))]:
        protection |= {*flow.names, flow.target or ""}
    return {
        (account.kind, account.name)
        for account in model.economics.accounts
        if account.kind == "spending" or account.per is None or protection.issuperset(model.parts(account.per))
    }
