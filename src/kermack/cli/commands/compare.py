"""`kermack compare`."""

from typing import Annotated

from kermack.cli.flags import Plot, Until, flag
from kermack.cli.options import Json, ModelName, Presets, Settings, open_model
from kermack.cli.policy_options import Base, Delivery, Many, Out, Report, Scenarios, Worth


def command(
    model: ModelName,
    base: Base = None,
    scenario: Scenarios = None,
    across: Annotated[
        Many, flag("--across", "PRESET", "Repeat the comparison in this setting too, such as a season. Repeatable.")
    ] = None,
    worth: Worth = 0.0,
    until: Until = None,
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
    from kermack.views.policy.comparison import ACROSS, COMPARISON

    delivery, subject = Delivery(json, plot, out, report), open_model(model, preset, settings)
    if across:
        delivery.give(subject, compare_across(subject, across, base, scenario, until=until, worth=worth), ACROSS)
    else:
        delivery.give(subject, compare(subject, base, scenario, until=until, worth=worth), COMPARISON)
