"""Compartmental epidemic models: write one once, then simulate, analyse, fit and compare.

The names in `__all__` are the public interface. Each is imported on first use, so that starting up stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from kermack.analysis.dynamics.bifurcation import bifurcate as bifurcate
    from kermack.analysis.outbreaks import outbreak as outbreak
    from kermack.analysis.survey import analyse as analyse
    from kermack.errors import ComputationError as ComputationError
    from kermack.errors import InputError as InputError
    from kermack.errors import KermackError as KermackError
    from kermack.errors import KermackWarning as KermackWarning
    from kermack.fitting import fit as fit
    from kermack.formats.loading import load as load
    from kermack.formats.loading import parse as parse
    from kermack.model import Model as Model
    from kermack.policy.comparison import compare as compare
    from kermack.policy.decisions import decide as decide
    from kermack.policy.search import search as search
    from kermack.policy.sensitivity import sensitivity as sensitivity
    from kermack.policy.uncertainty import uncertainty as uncertainty
    from kermack.simulation import simulate as simulate
    from kermack.simulation import sweep as sweep
    from kermack.simulation.by_age import by_age as by_age
    from kermack.simulation.networks.network import network as network
    from kermack.simulation.stochastic.ensembles import ensemble as ensemble
    from kermack.views.report import report as report

_HOMES = {
    "ComputationError": "errors",
    "InputError": "errors",
    "KermackError": "errors",
    "KermackWarning": "errors",
    "Model": "model",
    "by_age": "simulation.by_age",
    "analyse": "analysis.survey",
    "fit": "fitting",
    "compare": "policy.comparison",
    "ensemble": "simulation.stochastic.ensembles",
    "decide": "policy.decisions",
    "bifurcate": "analysis.dynamics.bifurcation",
    "load": "formats.loading",
    "network": "simulation.networks.network",
    "outbreak": "analysis.outbreaks",
    "parse": "formats.loading",
    "search": "policy.search",
    "sensitivity": "policy.sensitivity",
    "report": "views.report",
    "simulate": "simulation",
    "sweep": "simulation",
    "uncertainty": "policy.uncertainty",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'kermack' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"kermack.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
