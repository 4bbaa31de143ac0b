"""Models whose rates go round a cycle: their average, and their R0 over the cycle."""

import numpy as np

from kermack.analysis.numerics.periodicity import forcing
from kermack.analysis.numerics.vector_field import VectorField
from kermack.analysis.r0.disease_free import DiseaseFree
from kermack.errors import ComputationError
from kermack.expressions import ZERO, Call, Expr
from kermack.model import Model, memoised, with_values_of
from kermack.model.transforms.rewriting import rewritten
from kermack.model.transforms.without_delays import without_delays


def period_of(model: Model) -> float | None:
    return forcing(model).period


def time_averaged(model: Model) -> Model:
    """The ordinary twin, with its seasons averaged away where leaving out the sines and cosines does that."""
    twin = without_delays(model)
    if not (period := period_of(model)):
        return twin
    calm = with_values_of(memoised(twin, "analysis.calm", lambda _: rewritten(twin, _without_waves)), twin)
    field, state = VectorField(calm), VectorField(twin).samples(1)
    mean = VectorField(twin, time=np.arange(61) * period / 61).flows(np.repeat(state, 61, 0)).mean(0)
    return calm if not field.changes_with_time and np.allclose(field.flows(state), mean, rtol=1e-9, atol=0) else twin


def _without_waves(node: Expr) -> Expr | None:
    return ZERO if isinstance(node, Call) and node.op in ("sin", "cos") and "t" in node.names else None


def r0_over_cycle(model: Model, free: DiseaseFree, guess: float | None) -> tuple[float | None, str | None]:
    """The value, or why there is none."""
    from kermack.analysis.r0.floquet import cycle_r0

    try:
        return cycle_r0(model, free.state, free.is_steady, guess or 1.0), None
    except ComputationError as failure:
        return None, failure.cause
