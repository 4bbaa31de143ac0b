"""The immutable Model, and what can be read from its structure alone."""
# ruff: noqa: F401

from kermack.model.model import Edit, Model, memoised, require_model, transformed, validated, with_values_of
from kermack.model.parts import (
    Account,
    AgeGrid,
    Assignment,
    Event,
    Flow,
    Host,
    Parameter,
    Stay,
    family_name,
    is_indexed,
    start_name,
)
