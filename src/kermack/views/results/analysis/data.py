"""An analysis as JSON. A formula is text in the model's language, and null where there is none."""

from typing import Any

from kermack.analysis.results.analysis import Analysis
from kermack.analysis.results.epidemic import ClosedEpidemic
from kermack.analysis.results.equilibria import Characteristic, Equilibrium
from kermack.analysis.results.r0 import R0
from kermack.analysis.results.well_posedness import WellPosed
from kermack.model import Model
from kermack.views.render.output import attributes
from kermack.views.results.ages import ages_json
from kermack.views.results.analysis import long_run
from kermack.views.results.analysis.global_stability import check_json, global_json
from kermack.views.results.analysis.hosts import hosts_json

_LARGEST_MATRIX = 60


def analysis_json(analysis: Analysis) -> dict[str, Any]:
    """The whole analysis, for `strict`, which turns its formulas, matrices and records into JSON types."""
    model = analysis.model
    ends = ((model.flows[i].source, model.flows[i].target) for i in model.new_infections)
    new = (" -> ".join(model.hidden.get(end) or end if end else "" for end in pair).strip() for pair in ends)
    return {
        "model": model.name,
        "time_unit": model.time_unit or None,
        "infected": analysis.infected,
        "new_infections": list(dict.fromkeys(new)),
        "hosts": hosts_json(analysis),
        "r0": {**_r0(model, analysis.r0), "symbol": analysis.r0_symbol},
        **attributes(analysis, "r_over_time", "critical", "implied_r0"),
        "equilibria": [_equilibrium(model, equilibrium) for equilibrium in analysis.equilibria],
        "no_equilibria": analysis.no_equilibria or None,
        "final_state": analysis.final_state,
        "epidemic": analysis.epidemic and _epidemic(analysis.epidemic),
        "logistic": analysis.logistic,
        "well_posed": analysis.well_posed and _well_posed(analysis.well_posed),
        "lyapunov": analysis.lyapunov and check_json(analysis.lyapunov),
        "long_run": analysis.long_run and long_run.as_json(analysis.long_run),
        "ages": analysis.ages and ages_json(analysis.ages),
        "checks": analysis.checks,
        "notes": analysis.notes,
    }


def _r0(model: Model, r0: R0) -> dict[str, Any]:
    return {
        **attributes(r0, "value", "formula", "reason", "assuming", "at_start", "period", "full_cycle"),
        **attributes(r0, "growth_rate", "doubling_time", "herd_immunity"),
        "disease_free_state": r0.state and model.gathered(dict.fromkeys(model.compartments, 0.0) | dict(r0.state)),
        **attributes(r0, "shares", "share_formulas", "elasticities", "elasticity_formulas"),
        "next_generation": r0.next_generation and {"infected": model.infected, **vars(r0.next_generation)},
    }


def _equilibrium(model: Model, equilibrium: Equilibrium) -> dict[str, Any]:
    root, is_small = equilibrium.root, len(equilibrium.coordinates) <= _LARGEST_MATRIX
    return {
        "kind": equilibrium.kind,
        "state": {name: equilibrium.state[name] for name in (*model.shown, *model.totals)},
        "formula": equilibrium.formula,
        "no_formula": equilibrium.no_formula or None,
        "root": root and {"unknown": root[0], "zero": root[1]},
        **attributes(equilibrium, "condition", "assuming", "dimension"),
        "along": model.shown_for(equilibrium.along),
        **attributes(equilibrium, "accumulating", "stable", "shape", "reason"),
        "eigenvalues": equilibrium.eigenvalues.astype(complex),
        **attributes(equilibrium, "period", "damping_time"),
        "coordinates": equilibrium.coordinates if is_small else None,
        "jacobian": equilibrium.jacobian if is_small and not model.has_delays else None,
        "characteristic": equilibrium.characteristic and _characteristic(equilibrium.characteristic),
        "global": equilibrium.globally and global_json(equilibrium.globally),
    }


def _characteristic(found: Characteristic) -> dict[str, Any]:
    return {
        **attributes(found, "jacobian", "variable"),
        "factors": found.factors or None,
        "coefficients": found.coefficients,
        "routh_hurwitz": found.conditions if found.factors else None,
    }


def _epidemic(epidemic: ClosedEpidemic) -> dict[str, Any]:
    return {
        **attributes(epidemic, "infections", "attack_rate", "attack_rates"),
        "peak": epidemic.peaks,
        **attributes(epidemic, "first_integral", "small"),
    }


def _well_posed(posed: WellPosed) -> dict[str, Any]:
    return {
        **attributes(posed, "non_negative", "reason"),
        "bounded": posed.is_bounded or None,  # to find no bound is not to show that there is none
        **attributes(posed, "conserved", "populations", "reduced", "fractions"),
    }
