"""`kermack sensitivity`."""

from typing import Annotated, Any

from kermack.cli.flags import Plot, Report, Scheduler, Seed, Threads, Until, flag
from kermack.cli.options import Json, ModelName, Presets, Settings, open_model
from kermack.cli.policy_options import Base, Delivery, Draws, Out, Vary, Worth, varied


def command(
    model: ModelName,
    vary: Vary = None,
    outcome: Annotated[
        str | None, flag("--outcome", "OUTCOME", "What to explain: cases, R0, net_benefit, peak(I)...")
    ] = None,
    method: Annotated[str, flag("--method", "NAME", "tornado (unless given), prcc or sobol.")] = "tornado",
    runs: Annotated[int | None, flag("--runs", "N", "How many runs, for prcc and sobol.")] = None,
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
    """Rank parameters by how much they move an outcome.

    Try: kermack sensitivity flu-campaign --base none --outcome return_ratio
    """
    from kermack.policy.sensitivity import sensitivity
    from kermack.views.render.progress import progress_bar
    from kermack.views.results.policy.sensitivity import SENSITIVITY

    delivery, subject = Delivery(json, plot, out, report, draws), open_model(model, preset, settings)
    asked: dict[str, Any] = {"draws": draws, "runs": runs, "seed": seed, "base": base, "worth": worth, "until": until}
    with progress_bar("Runs") as tick:
        result = sensitivity(
            subject, outcome, varied(vary), method=method, threads=threads, scheduler=scheduler, progress=tick, **asked
        )
    delivery.give(subject, result, SENSITIVITY)
