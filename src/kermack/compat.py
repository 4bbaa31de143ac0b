"""Opening the pickles of release 0.1.0, which name modules, classes and fields that have since moved.

`pickle` finds a class by importing its module. A module that is gone is therefore served by `MovedModules`, and one
that still exists but has lost a class calls `redirect`. A class whose fields have changed is `Upgradable`, or calls
`upgraded` from a `__setstate__` of its own.
"""

import sys
from abc import ABC
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# All paths are below `kermack`.
MODULES = {
    "analysis.ages": "analysis.results.ages",
    "analysis.closed": "analysis.results.epidemic",
    "analysis.dynamics.results": "analysis.results.bifurcation",
    "analysis.equilibria": "analysis.results.equilibria",
    "analysis.levers": "analysis.results.r0",
    "analysis.logistic": "analysis.results.epidemic",
    "analysis.outbreaks": "analysis.epidemic.outbreak_probability",
    "analysis.posedness": "analysis.results.well_posedness",
    "analysis.proofs.results": "analysis.results.global_stability",
    "analysis.reproduction": "analysis.results.r0",
    "analysis.results": "analysis.results.analysis",
    "engine.jumps.tables": "engine.stochastic.tables",
    "engine.solver": "engine.ode.solver",
    "fitting.allowance": "fitting.intervals.small_sample",
    "fitting.approximate": "fitting.intervals.abc_smc",
    "fitting.by_chance": "fitting.intervals.abc_smc",
    "fitting.curvature": "fitting.intervals.curvature",
    "fitting.descent": "engine.marquardt",
    "fitting.plan": "fitting.forward",
    "fitting.posterior": "fitting.intervals.mcmc",
    "fitting.profile": "fitting.intervals.profile",
    "fitting.space": "fitting.transform",
    "fitting.uncertainty": "fitting.intervals.protocol",
    "formats.language.assembly": "formats.language.build",
    "formats.language.draft": "formats.language.ast",
    "policy.decisions": "policy.optimisation",
    "policy.economics": "policy.cost_effectiveness",
    "policy.ensembles": "policy.comparison",
    "policy.ledger": "simulation.accounts",
    "simulation.networks.network": "simulation.stochastic.network",
    "simulation.path": "simulation.trajectory",
    "simulation.stochastic.sampling": "simulation.stochastic.runner",
}
CLASSES = {
    "analysis.ages.Ages": "AgeStructure",
    "analysis.dynamics.results.Diagram": "BifurcationDiagram",
    "analysis.dynamics.results.Orbits": "OrbitDiagram",
    "analysis.dynamics.results.Peak": "EndemicPeak",
    "analysis.dynamics.results.Point": "SpecialPoint",
    "analysis.dynamics.results.Row": "RegimeRow",
    "analysis.posedness.System": "EquationSystem",
    "engine.solver.Outcome": "RawSolution",
    "fitting.allowance.Allowance": "SmallSampleCorrection",
    "fitting.allowance._Spread": "_Dispersion",
    "fitting.by_chance.KeptRuns": "AbcIntervals",
    "fitting.descent.Points": "Optima",
    "fitting.result.Scatter": "NoiseEstimate",
    "fitting.space.Space": "ParameterTransform",
    "formats.language.draft.Section": "StatementGroup",
    "formats.language.draft.Value": "ValueStatement",
    "policy.ensembles.EnsembleComparison": "Comparison",
    "policy.ensembles.Expected": "Contrast",
    "policy.ensembles.Runs": "Option",
    "policy.uncertainty.Spread": "OutcomeSummary",
    "simulation.by_age.AgeCourse": "AgeTrajectory",
    "simulation.path.Path": "Trajectory",
}
FIELDS = {
    "Curvature": {"allowance": "correction", "space": "transform"},
    "_Dispersion": {"pace": "variance_rate"},
    "Fit": {"scatter": "noises", "_uncertainty": "_method"},
    "Forward": {"lone": "scalar_kernel", "space": "transform"},
    "Likelihood": {"space": "transform"},
    "AbcIntervals": {"space": "transform"},
    "Batch": {"followers": "dependents"},
    "Sample": {"followers": "dependents"},
    "Contrast": {"runs": "option"},
    "Option": {"spread": "case_quantiles"},
    "NoiseEstimate": {"spread": "dispersion", "spread_name": "dispersion_name"},
    "SmallSampleCorrection": {"spreads": "dispersions"},
    "Model": {"shaping": "build_parameters", "cautions": "warnings"},
    "Delay": {"slope": "is_derivative"},
    "System": {"levels": "reported", "stops": "breakpoints", "tallies": "counters", "passengers": "quadratures"},
}


def upgraded(instance: object, state: dict[str, Any]) -> dict[str, Any]:
    """The pickled `state` of `instance`, under today's names of its fields."""
    renamed = FIELDS.get(type(instance).__name__, {})
    state = {renamed.get(name, name): value for name, value in state.items()}
    if rebuild := state.pop("rebuild", None):  # a Model's `partial(assemble, draft, fineness=...)`
        state["source"] = import_module("kermack.formats.language.build").ParsedText(*rebuild.args, **rebuild.keywords)
    return state


class Upgradable:
    """The base of a class that has a row in `FIELDS`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgraded(self, state))


class _OldIntervals(ABC):  # noqa: B024 (`__class__` can be set only to a class of the same root)
    """A fit's `Uncertainty`, which served four methods. It becomes the class of the method that it names."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        likelihood, kept = state["likelihood"], ("likelihood", "best", "curvature", "level", "replicates", "posterior")
        vars(self).update({name: state[name] for name in kept}, second=state["rival"])
        vars(self).update(model=likelihood.forward.model, transform=likelihood.transform)
        self.__class__ = import_module("kermack.fitting.fit").method_for(state["method"])


def redirect(module: str) -> None:
    """Make the loaded `module` answer to the names of the classes that it held in release 0.1.0."""
    old = module.removeprefix("kermack.")

    def moved(name: str) -> Any:
        if (old, name) == ("fitting.uncertainty", "Uncertainty"):
            return _OldIntervals
        renamed = CLASSES.get(f"{old}.{name}")
        if renamed is None and (old not in MODULES or name.startswith("__")):
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(import_module(f"kermack.{MODULES.get(old, old)}"), renamed or name)

    vars(sys.modules[module])["__getattr__"] = moved


class MovedModules:
    """The last finder on `sys.meta_path`. It makes an empty, redirecting module for each one that is gone."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name.startswith("kermack.") and any(f"kermack.{old}.".startswith(f"{name}.") for old in MODULES):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        redirect(module.__name__)
