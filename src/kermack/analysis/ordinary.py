"""The ordinary differential equations that stand in for a model with delays."""

from kermack.errors import ComputationError
from kermack.model import Model


def ordinary(model: Model) -> Model:
    """A model without delays that has the same equilibria and the same R0."""
    if model.stays:
        raise ComputationError("a model with a stay of fixed length cannot be analysed")
    return model
