"""Compartmental epidemic models: write one once, then simulate, analyse, fit and compare.

The names in `__all__` are the public interface. Each is imported on first use, so that starting up stays quick.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from kermack.compat import MovedModules

__version__ = "0.1.0"

sys.meta_path.append(MovedModules())

if TYPE_CHECKING:
    from kermack.analysis.analyse import analyse as analyse
    from kermack.analysis.bifurcation.bifurcate import bifurcate as bifurcate
    from kermack.analysis.epidemic.outbreak_probability import Outbreak as Outbreak, outbreak as outbreak
    from kermack.analysis.epidemic.phase_portrait import PhasePortrait as PhasePortrait, phase as phase
    from kermack.analysis.results.analysis import Analysis as Analysis
    from kermack.analysis.results.bifurcation import BifurcationDiagram as BifurcationDiagram, RegimeMap as RegimeMap
    from kermack.analysis.results.equilibria import Equilibrium as Equilibrium
    from kermack.analysis.results.r0 import R0 as R0
    from kermack.errors import (
        ComputationError as ComputationError,
        InputError as InputError,
        KermackError as KermackError,
        KermackWarning as KermackWarning,
    )
    from kermack.fitting import (
        Estimate as Estimate,
        Fit as Fit,
        Prediction as Prediction,
        Ranking as Ranking,
        fit as fit,
        rank as rank,
    )
    from kermack.formats.loading import load as load, parse as parse
    from kermack.model import Model as Model
    from kermack.policy.comparison import Comparison as Comparison, compare as compare
    from kermack.policy.comparison_set import ComparisonSet as ComparisonSet, compare_across as compare_across
    from kermack.policy.optimisation import Decision as Decision, decide as decide
    from kermack.policy.search import Search as Search, search as search
    from kermack.policy.sensitivity import Sensitivity as Sensitivity, sensitivity as sensitivity
    from kermack.policy.uncertainty import Uncertainty as Uncertainty, uncertainty as uncertainty
    from kermack.reporting import report as report
    from kermack.simulation import Sweep as Sweep, Trajectory as Trajectory, simulate as simulate, sweep as sweep
    from kermack.simulation.by_age import AgeTrajectory as AgeTrajectory, by_age as by_age
    from kermack.simulation.stochastic.ensembles import Ensemble as Ensemble, ensemble as ensemble
    from kermack.simulation.stochastic.network import Network as Network, network as network

_PUBLIC = {
    "analysis.analyse": "analyse",
    "analysis.bifurcation.bifurcate": "bifurcate",
    "analysis.epidemic.outbreak_probability": "Outbreak outbreak",
    "analysis.epidemic.phase_portrait": "PhasePortrait phase",
    "analysis.results.analysis": "Analysis",
    "analysis.results.bifurcation": "BifurcationDiagram RegimeMap",
    "analysis.results.equilibria": "Equilibrium",
    "analysis.results.r0": "R0",
    "errors": "ComputationError InputError KermackError KermackWarning",
    "fitting": "Estimate Fit Prediction Ranking fit rank",
    "formats.loading": "load parse",
    "model": "Model",
    "policy.comparison": "Comparison compare",
    "policy.comparison_set": "ComparisonSet compare_across",
    "policy.optimisation": "Decision decide",
    "policy.search": "Search search",
    "policy.sensitivity": "Sensitivity sensitivity",
    "policy.uncertainty": "Uncertainty uncertainty",
    "reporting": "report",
    "simulation": "Sweep Trajectory simulate sweep",
    "simulation.by_age": "AgeTrajectory by_age",
    "simulation.stochastic.ensembles": "Ensemble ensemble",
    "simulation.stochastic.network": "Network network",
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names.split()}

__all__ = sorted(_HOMES, key=str.casefold)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'kermack' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"kermack.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
