"""`kermack sensitivity`."""

from typing import Annotated

from kermack.cli.flags import Text, flag
from kermack.cli.options import CommonFlags, ModelName
from kermack.cli.policy_options import FileFlags, SamplingFlags, Vary, varied


def command(
    model: ModelName,
    vary: Vary = None,
    outcome: Annotated[
        Text, flag("--outcome", "OUTCOME", "What to explain: cases, R0, net_benefit, peak(I)...")
    ] = None,
    method: Annotated[str, flag("--method", "NAME", "tornado (unless given), prcc or sobol.")] = "tornado",
    runs: Annotated[int | None, flag("--runs", "N", "How many runs, for prcc and sobol.")] = None,
    *,
    sampling: SamplingFlags,
    files: FileFlags,
    common: CommonFlags,
) -> None:
    """Rank parameters by how much they move an outcome.

    Try: kermack sensitivity flu-campaign --base none --outcome return_ratio
    """
    from kermack.policy.sensitivity import sensitivity
    from kermack.views.render.progress import progress_bar

    delivery, subject = files.delivery(common.json, sampling.draws), common.open(model)
    asked = {"method": method, "runs": runs, **sampling._asdict()}
    with progress_bar("Runs") as tick:
        result = sensitivity(subject, outcome, varied(vary), progress=tick, **asked)
    delivery.give(result)
