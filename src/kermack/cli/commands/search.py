"""`kermack search`."""

from typing import Annotated, Any

from kermack.cli.flags import Many, Plot, Report, Scheduler, Seed, Threads, Until, flag
from kermack.cli.options import Json, ModelName, Presets, Settings, open_model
from kermack.cli.policy_options import Base, Delivery, Draws, Out, Vary, Worth, varied


def command(
    model: ModelName,
    vary: Vary = None,
    where: Annotated[Many, flag("--where", "CONDITION", "What a set must meet. Repeatable.")] = None,
    outcome: Annotated[Many, flag("--outcome", "OUTCOME", "Keep this for each set as well. Repeatable.")] = None,
    runs: Annotated[int | None, flag("--runs", "N", "How many sets to try; 10,000 unless given.")] = None,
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
    """Find the sets of values that meet a condition.

    Try: kermack search flu-campaign --vary beta=20% --vary gamma=20% --where 'R0 > 1 and peak(I) < 500'
    """
    from kermack.policy.search import search
    from kermack.views.render.progress import progress_bar
    from kermack.views.results.policy.search import SEARCH

    delivery, subject = Delivery(json, plot, out, report, draws), open_model(model, preset, settings)
    asked: dict[str, Any] = {"draws": draws, "runs": runs, "seed": seed, "base": base, "worth": worth, "until": until}
    with progress_bar("Runs") as tick:
        result = search(
            subject, where or [], varied(vary), outcome, threads=threads, scheduler=scheduler, progress=tick, **asked
        )
    delivery.give(subject, result, SEARCH)
