"""What the views of policy results share."""

import math

from kermack.model import Model
from kermack.views.render.output import MISSING, readable

EFFECTS = {"case": "case averted", "qaly": "QALY"}


def shown(value: float | None, digits: int = 4) -> str:
    """A number rounded for reading, or a dash where there is none."""
    return MISSING if value is None or math.isnan(value) else readable(value, digits)


def money(model: Model, amount: float) -> str:
    """An amount with the model's currency."""
    return f"{shown(amount)} {model.economics.currency}".strip()


def in_currency(model: Model, label: str) -> str:
    return f"{label} ({model.economics.currency})" if model.economics.currency else label
