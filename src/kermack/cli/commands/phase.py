"""`kermack phase`."""

from typing import Annotated

from kermack.cli.delivery import Delivery
from kermack.cli.flags import Many, Plot, flag, split_list
from kermack.cli.options import CommonFlags, ModelName


def command(
    model: ModelName,
    axes: Annotated[
        Many, flag("--axes", "S,I", "Two or three compartments, or one that decides its own change.")
    ] = None,
    starts: Annotated[int, flag("--starts", "N", "How many runs beside the model's own; 8 unless given.")] = 8,
    until: Annotated[float | None, flag("--until", "T", "How long each runs; until it settles unless given.")] = None,
    plot: Plot = None,
    *,
    common: CommonFlags,
) -> None:
    """Draw a phase portrait, with nullclines and equilibria.

    Try: kermack phase sir-vital --preset spiral --plot phase.png
    """
    from kermack.analysis.epidemic.phase_portrait import phase

    delivery, subject = Delivery(common.json, plot=plot), common.open(model)
    delivery.give(phase(subject, split_list(axes) if axes else None, starts=starts, until=until))
