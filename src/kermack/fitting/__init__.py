"""Likelihoods, optimisers and sampling: a model's values from data."""

from kermack.fitting.aic import rank
from kermack.fitting.fit import fit
from kermack.fitting.result import Fit

__all__ = ["Fit", "fit", "rank"]
