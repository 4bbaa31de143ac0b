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
    from kermack.analysis.epidemic.outbreak_probability import outbreak as outbreak
    from kermack.errors import ComputationError as ComputationError
    from kermack.errors import InputError as InputError
    from kermack.errors import KermackError as KermackError
    from kermack.errors import KermackWarning as KermackWarning
    from kermack.fitting import fit as fit
    from kermack.formats.loading import load as load
    from kermack.formats.loading import parse as parse
    from kermack.model import Model as Model
    from kermack.policy.comparison import compare as compare
    from kermack.policy.optimisation import decide as decide
    from kermack.policy.search import search as search
    from kermack.policy.sensitivity import sensitivity as sensitivity
    from kermack.policy.uncertainty import uncertainty as uncertainty
    from kermack.reporting import report as report
    from kermack.simulation import simulate as simulate
    from kermack.simulation import sweep as sweep
    from kermack.simulation.by_age import by_age as by_age
    from kermack.simulation.stochastic.ensembles import ensemble as ensemble
    from kermack.simulation.stochastic.network import network as network

_HOMES = {
    "ComputationError": "errors",
    "InputError": "errors",
    "KermackError": "errors",
    "KermackWarning": "errors",
    "Model": "model",
    "by_age": "simulation.by_age",
    "analyse": "analysis.analyse",
    "fit": "fitting",
    "compare": "policy.comparison",
    "ensemble": "simulation.stochastic.ensembles",
    "decide": "policy.optimisation",
    "bifurcate": "analysis.bifurcation.bifurcate",
    "load": "formats.loading",
    "network": "simulation.stochastic.network",
    "outbreak": "analysis.epidemic.outbreak_probability",
    "parse": "formats.loading",
    "search": "policy.search",
    "sensitivity": "policy.sensitivity",
    "report": "reporting",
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
