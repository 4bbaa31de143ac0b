"""`kermack search`."""

from typing import Annotated

from kermack.cli.flags import Many, flag
from kermack.cli.options import CommonFlags, ModelName
from kermack.cli.policy_options import FileFlags, SamplingFlags, Vary, varied


def command(
    model: ModelName,
    vary: Vary = None,
    where: Annotated[Many, flag("--where", "CONDITION", "What a set must meet. Repeatable.")] = None,
    outcome: Annotated[Many, flag("--outcome", "OUTCOME", "Keep this for each set as well. Repeatable.")] = None,
    runs: Annotated[int | None, flag("--runs", "N", "How many sets to try; 10,000 unless given.")] = None,
    *,
    sampling: SamplingFlags,
    files: FileFlags,
    common: CommonFlags,
) -> None:
    """Find the sets of values that meet a condition.

    Try: kermack search flu-campaign --vary beta=20% --vary gamma=20% --where 'R0 > 1 and peak(I) < 500'
    """
    from kermack.policy.search import search
    from kermack.views.render.progress import progress_bar

    delivery, subject = files.delivery(common.json, sampling.draws), common.open(model)
    with progress_bar("Runs") as tick:
        result = search(subject, where or [], varied(vary), outcome, runs=runs, progress=tick, **sampling._asdict())
    delivery.give(result)
