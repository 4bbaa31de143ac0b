"""`kermack compare`."""

from typing import Annotated

from kermack.cli import stochastic_run
from kermack.cli.flags import Many, Plot, Report, Scheduler, Threads, Until, flag
from kermack.cli.options import Json, ModelName, Presets, Settings, open_model
from kermack.cli.policy_options import Base, Delivery, Out, Scenarios, Worth
from kermack.errors import InputError


def command(
    model: ModelName,
    base: Base = None,
    scenario: Scenarios = None,
    across: Annotated[
        Many, flag("--across", "PRESET", "Repeat the comparison in this setting too, such as a season. Repeatable.")
    ] = None,
    worth: Worth = 0.0,
    until: Until = None,
    stochastic: stochastic_run.Stochastic = False,
    runs: Annotated[
        int | None, flag("--runs", "N", "How many runs by stochastic_run of each; 1,000 unless given.")
    ] = None,
    seed: stochastic_run.Seed = None,
    method: Annotated[str | None, flag("--method", "NAME", "For runs by stochastic_run: exact, or leap.")] = None,
    network: stochastic_run.Network = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
    plot: Plot = None,
    out: Out = None,
    report: Report = None,
    preset: Presets = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Set scenarios against a base: what they avert, cost and save.

    Try: kermack compare flu-campaign --base none --scenario spain
    """
    from kermack.policy.comparison import compare, compare_across
    from kermack.views.results.policy.comparison import ACROSS, COMPARISON

    delivery, subject = Delivery(json, plot, out, report), open_model(model, preset, settings)
    luck = {
        "runs": runs,
        "seed": seed,
        "method": method,
        "network": network,
        "threads": threads,
        "scheduler": scheduler,
    }
    if stochastic_run.is_asked(stochastic, **luck):
        from kermack.views.render.progress import progress_bar
        from kermack.views.results.policy.ensembles import ENSEMBLES

        if across:
            raise InputError("--across does not work with runs by chance", cure="Give each setting with --preset.")
        given = {name: value for name, value in luck.items() if value is not None}
        with progress_bar("Runs") as tick:
            result = compare(subject, base, scenario, until=until, worth=worth, stochastic=True, progress=tick, **given)
        delivery.give(subject, result, ENSEMBLES)
    elif across:
        delivery.give(subject, compare_across(subject, across, base, scenario, until=until, worth=worth), ACROSS)
    else:
        delivery.give(subject, compare(subject, base, scenario, until=until, worth=worth), COMPARISON)
