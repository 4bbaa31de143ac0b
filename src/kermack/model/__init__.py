"""The immutable Model, and what can be read from its structure alone."""

from kermack.model.model import Edit, Model, memoised, require_model, transformed, validated, with_values_of
from kermack.model.parts import (
    Account,
    AgeGrid,
    Assignment,
    Economics,
    Event,
    Flow,
    Parameter,
    Stay,
    family_name,
    start_name,
)

__all__ = [
    "Account",
    "AgeGrid",
    "Assignment",
    "Economics",
    "Edit",
    "Event",
    "Flow",
    "Model",
    "Parameter",
    "Stay",
    "family_name",
    "memoised",
    "require_model",
    "start_name",
    "transformed",
    "validated",
    "with_values_of",
]
