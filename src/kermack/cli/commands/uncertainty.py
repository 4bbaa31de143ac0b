"""`kermack uncertainty`."""

from typing import Annotated, Any

from kermack.cli.flags import Many, Plot, Report, Scheduler, Seed, Threads, Until, flag
from kermack.cli.options import Json, ModelName, Presets, Settings, open_model
from kermack.cli.policy_options import Base, Delivery, Draws, Out, Scenarios, Vary, Worth, varied


def command(
    model: ModelName,
    vary: Vary = None,
    outcome: Annotated[Many, flag("--outcome", "OUTCOME", "What to report: cases, R0, peak(I)... Repeatable.")] = None,
    scenario: Scenarios = None,
    band: Annotated[str | None, flag("--band", "NAME", "What the bands follow; all the infected unless given.")] = None,
    runs: Annotated[int | None, flag("--runs", "N", "How many draws; 2,000, or all those in the table.")] = None,
    draws: Draws = None,
    seed: Seed = 0,
    base: Base = None,
    worth: Worth = 0.0,
    until: Until = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
    plot: Plot = None,
    out: Out = None,
    report: Report = None,
    preset: Presets = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Draw uncertain parameters: intervals, bands, and the chance that each option is best.

    Try: kermack uncertainty flu-campaign --base none --vary beta=3% --vary price=25:45
    """
    from kermack.policy.uncertainty import uncertainty
    from kermack.views.render.progress import progress_bar
    from kermack.views.results.policy.uncertainty import UNCERTAINTY

    delivery, subject = Delivery(json, plot, out, report, draws), open_model(model, preset, settings)
    asked: dict[str, Any] = {"draws": draws, "runs": runs, "seed": seed, "base": base, "worth": worth, "until": until}
    with progress_bar("Runs") as tick:
        result = uncertainty(
            subject,
            varied(vary),
            outcome,
            scenarios=scenario,
            band=band,
            threads=threads,
            scheduler=scheduler,
            progress=tick,
            **asked,
        )
    delivery.give(subject, result, UNCERTAINTY)
