"""`kermack compare`."""

from typing import Annotated, Any

from kermack.cli import stochastic_run
from kermack.cli.flags import Many, Scheduler, Text, Threads, Until, flag
from kermack.cli.options import CommonFlags, ModelName
from kermack.cli.policy_options import Base, FileFlags, Scenarios, Worth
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
    runs: Annotated[int | None, flag("--runs", "N", "How many runs by chance of each; 1,000 unless given.")] = None,
    seed: stochastic_run.Seed = None,
    method: Annotated[Text, flag("--method", "NAME", "For runs by chance: exact, or leap.")] = None,
    network: stochastic_run.Network = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
    *,
    files: FileFlags,
    common: CommonFlags,
) -> None:
    """Set scenarios against a base: what they avert, cost and save.

    Try: kermack compare flu-campaign --base none --scenario spain
    """
    from kermack.policy.comparison import compare
    from kermack.policy.comparison_set import compare_across

    delivery, subject = files.delivery(common.json), common.open(model)
    ensemble: dict[str, Any] = {"runs": runs, "seed": seed, "method": method, "network": network}
    ensemble |= {"threads": threads, "scheduler": scheduler}
    if stochastic_run.is_asked(stochastic, **ensemble):
        from kermack.views.render.progress import progress_bar

        if across:
            raise InputError("--across does not work with runs by chance", cure="Give each setting with --preset.")
        with progress_bar("Runs") as tick:
            result = compare(
                subject, base, scenario, until=until, worth=worth, stochastic=True, progress=tick, **ensemble
            )
        delivery.give(result)
    elif across:
        delivery.give(compare_across(subject, across, base, scenario, until=until, worth=worth))
    else:
        delivery.give(compare(subject, base, scenario, until=until, worth=worth))
