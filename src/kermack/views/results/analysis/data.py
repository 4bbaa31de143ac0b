"""An analysis as JSON. A formula is text in the model's language, and null where there is none."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from kermack.analysis.results.analysis import Analysis
from kermack.analysis.results.epidemic import ClosedEpidemic, Logistic
from kermack.analysis.results.equilibria import Characteristic, Equilibrium
from kermack.analysis.results.r0 import R0
from kermack.analysis.results.well_posedness import EquationSystem, WellPosed
from kermack.model import Model
from kermack.views.results.ages import ages_json
from kermack.views.results.analysis import long_run
from kermack.views.results.analysis.global_stability import check_json, global_json
from kermack.views.results.analysis.pen import text

_LARGEST_MATRIX = 60


def analysis_json(analysis: Analysis) -> dict[str, Any]:
    model, course = analysis.model, analysis.r_over_time
    ends = ((model.flows[i].source, model.flows[i].target) for i in model.new_infections)
    new = (" -> ".join(model.hidden.get(end) or end if end else "" for end in pair).strip() for pair in ends)
    return {
        "model": model.name,
        "time_unit": model.time_unit or None,
        "infected": analysis.infected,
        "new_infections": list(dict.fromkeys(new)),
        "r0": {**_r0(model, analysis.r0), "symbol": analysis.r0_symbol},
        "r_over_time": course and asdict(course),
        "critical": {
            name: {**vars(found), "formula": text(found.formula)} for name, found in analysis.critical.items()
        },
        "implied_r0": analysis.implied_r0 and asdict(analysis.implied_r0),
        "equilibria": [_equilibrium(model, equilibrium) for equilibrium in analysis.equilibria],
        "no_equilibria": analysis.no_equilibria or None,
        "final_state": analysis.final_state,
        "epidemic": analysis.epidemic and _epidemic(analysis.epidemic),
        "logistic": analysis.logistic and _logistic(analysis.logistic),
        "well_posed": analysis.well_posed and _posed(analysis.well_posed),
        "lyapunov": analysis.lyapunov and check_json(analysis.lyapunov),
        "long_run": analysis.long_run and long_run.as_json(analysis.long_run),
        "ages": analysis.ages and ages_json(analysis.ages),
        "notes": analysis.notes,
    }


def _texts(formulas: Mapping[Any, Any] | None) -> dict[str, str | None] | None:
    return None if formulas is None else {str(name): text(formula) for name, formula in formulas.items()}


def _matrix(matrix: Any) -> list[list[str | None]] | None:
    return None if matrix is None else [[text(entry) for entry in row] for row in matrix.tolist()]


def _r0(model: Model, r0: R0) -> dict[str, Any]:
    found = r0.next_generation
    return {
        "value": r0.value,
        "formula": text(r0.formula),
        "reason": r0.reason,
        "assuming": _texts(r0.assuming),
        "at_start": r0.at_start,
        "period": r0.period,
        "full_cycle": r0.full_cycle,
        "growth_rate": r0.growth_rate,
        "doubling_time": r0.doubling_time,
        "herd_immunity": r0.herd_immunity,
        "disease_free_state": r0.state and model.gathered(dict.fromkeys(model.compartments, 0.0) | dict(r0.state)),
        "shares": r0.shares,
        "share_formulas": _texts(r0.share_formulas),
        "elasticities": r0.elasticities,
        "elasticity_formulas": _texts(r0.elasticity_formulas),
        "next_generation": found
        and {
            "infected": model.infected,
            "F": _matrix(found.F),
            "V": _matrix(found.V),
            "entries": found.entries,
            "matrix": _matrix(found.matrix),
        },
    }


def _equilibrium(model: Model, equilibrium: Equilibrium) -> dict[str, Any]:
    root, is_small = equilibrium.root, len(equilibrium.coordinates) <= _LARGEST_MATRIX
    return {
        "kind": equilibrium.kind,
        "state": {name: equilibrium.state[name] for name in (*model.shown, *model.totals)},
        "formula": _texts(equilibrium.formula),
        "no_formula": equilibrium.no_formula or None,
        "root": root and {"unknown": text(root[0]), "zero": text(root[1])},
        "condition": text(equilibrium.condition),
        "assuming": _texts(equilibrium.assuming),
        "dimension": equilibrium.dimension,
        "along": model.shown_for(equilibrium.along),
        "accumulating": equilibrium.accumulating,
        "stable": equilibrium.stable,
        "shape": equilibrium.shape,
        "reason": equilibrium.reason,
        "eigenvalues": [long_run.complex_json(root) for root in equilibrium.eigenvalues.tolist()],
        "period": equilibrium.period,
        "damping_time": equilibrium.damping_time,
        "coordinates": equilibrium.coordinates if is_small else None,
        "jacobian": equilibrium.jacobian if is_small and not model.has_delays else None,
        "characteristic": equilibrium.characteristic and _characteristic(equilibrium.characteristic),
        "global": equilibrium.globally and global_json(equilibrium.globally),
    }


def _characteristic(found: Characteristic) -> dict[str, Any]:
    return {
        "jacobian": _matrix(found.jacobian),
        "variable": text(found.variable),
        "factors": [text(factor) for factor in found.factors] or None,
        "coefficients": _texts(found.coefficients),
        "routh_hurwitz": [text(test) for test in found.conditions] if found.factors else None,
    }


def _epidemic(epidemic: ClosedEpidemic) -> dict[str, Any]:
    found = epidemic.first_integral
    return {
        "infections": epidemic.infections,
        "attack_rate": epidemic.attack_rate,
        "attack_rates": epidemic.attack_rates,
        "peak": {name: asdict(peak) for name, peak in epidemic.peaks.items()},
        "first_integral": found
        and {name: x if isinstance(x, str | float) else text(x) for name, x in vars(found).items()},
        "small": epidemic.small and asdict(epidemic.small),
    }


def _logistic(found: Logistic) -> dict[str, Any]:
    return {name: x if isinstance(x, str | float) else text(x) for name, x in vars(found).items()}


def _posed(posed: WellPosed) -> dict[str, Any]:
    return {
        "non_negative": posed.non_negative,
        "reason": posed.reason,
        "bounded": posed.is_bounded,
        "conserved": [{**vars(total), "formula": text(total.formula)} for total in posed.conserved],
        "populations": [{**vars(p), "change": text(p.change), "bound": text(p.bound)} for p in posed.populations],
        "reduced": posed.reduced and _system(posed.reduced),
        "fractions": posed.fractions and _system(posed.fractions),
    }


def _system(system: EquationSystem) -> dict[str, Any]:
    return {"rates": _texts(system.rates), "where": _texts(system.where), "dropped": system.dropped}
