"""Parameter estimation: likelihoods, optimisers, intervals and model comparison."""

from kermack.fitting.aic import Ranking, rank
from kermack.fitting.fit import fit
from kermack.fitting.intervals.protocol import Estimate
from kermack.fitting.prediction import Prediction
from kermack.fitting.result import Fit

__all__ = ["Estimate", "Fit", "Prediction", "Ranking", "fit", "rank"]
