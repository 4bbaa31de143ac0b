"""`kermack uncertainty`."""

from typing import Annotated

from kermack.cli.flags import Many, Text, flag
from kermack.cli.options import CommonFlags, ModelName
from kermack.cli.policy_options import FileFlags, SamplingFlags, Scenarios, Vary, varied


def command(
    model: ModelName,
    vary: Vary = None,
    outcome: Annotated[Many, flag("--outcome", "OUTCOME", "What to report: cases, R0, peak(I)... Repeatable.")] = None,
    scenario: Scenarios = None,
    band: Annotated[Text, flag("--band", "NAME", "What the bands follow; all the infected unless given.")] = None,
    runs: Annotated[int | None, flag("--runs", "N", "How many draws; 2,000, or all those in the table.")] = None,
    *,
    sampling: SamplingFlags,
    files: FileFlags,
    common: CommonFlags,
) -> None:
    """Draw uncertain parameters: intervals, bands, and the chance that each option is best.

    Try: kermack uncertainty flu-campaign --base none --vary beta=3% --vary price=25:45
    """
    from kermack.policy.uncertainty import uncertainty
    from kermack.views.render.progress import progress_bar

    delivery, subject = files.delivery(common.json, sampling.draws), common.open(model)
    with progress_bar("Runs") as tick:
        asked = {"scenarios": scenario, "band": band, "runs": runs, **sampling._asdict()}
        result = uncertainty(subject, varied(vary), outcome, progress=tick, **asked)
    delivery.give(result)
