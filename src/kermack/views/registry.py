"""Which `View` shows which type of result."""

import sys
from pkgutil import resolve_name
from typing import Any

from kermack.views.view import Presentation

VIEWS = {
    "model.model:Model": "model_summary:VIEW",
    "simulation.trajectory:Trajectory": "trajectory:VIEW",
    "simulation.by_age:AgeTrajectory": "ages:VIEW",
    "simulation.sweeps:Sweep": "sweep:VIEW",
    "simulation.stochastic.ensembles:Ensemble": "ensemble:VIEW",
    "analysis.epidemic.outbreak_probability:Outbreak": "outbreak:VIEW",
    "analysis.epidemic.phase_portrait:PhasePortrait": "phase:VIEW",
    "analysis.results.analysis:Analysis": "analysis:VIEW",
    "analysis.results.bifurcation:BifurcationDiagram": "bifurcation:DIAGRAM",
    "analysis.results.bifurcation:RegimeMap": "bifurcation:REGIME_MAP",
    "fitting.result:Fit": "fit:VIEW",
    "fitting.prediction:Prediction": "prediction:VIEW",
    "fitting.aic:Ranking": "ranking:VIEW",
    "policy.comparison:Comparison": "policy.comparison:COMPARISON",
    "policy.comparison_set:ComparisonSet": "policy.comparison:ACROSS",
    "policy.optimisation:Decision": "policy.decision:DECISION",
    "policy.search:Search": "policy.search:SEARCH",
    "policy.sensitivity:Sensitivity": "policy.sensitivity:SENSITIVITY",
    "policy.uncertainty:Uncertainty": "policy.uncertainty:UNCERTAINTY",
}
"""Where each type of result is defined within `kermack`, and where its view is within `kermack.views.results`.

Both are given as addresses, so that showing one result imports nothing of the others.
"""


def present(result: object, /, **options: Any) -> Presentation:
    """`result` with the view of its type, or of the type that it derives from."""
    for address, view in VIEWS.items():
        module, _, name = address.partition(":")
        # No result can be of a type that has not been imported.
        if isinstance(result, getattr(sys.modules.get(f"kermack.{module}"), name, ())):
            return Presentation(resolve_name(f"kermack.views.results.{view}"), result, options)
    raise TypeError(f"{type(result).__name__} has no view")
