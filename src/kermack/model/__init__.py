"""The immutable Model, and what can be read from its structure alone."""

from kermack.model.model import Edit, Model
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
    "start_name",
]
