"""Likelihoods, optimisers and sampling: a model's values from data."""

from kermack.fitting.comparison import rank
from kermack.fitting.estimation import fit
from kermack.fitting.result import Fit

__all__ = ["Fit", "fit", "rank"]
