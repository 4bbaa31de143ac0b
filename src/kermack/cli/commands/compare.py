"""`kermack compare`."""

from kermack.cli.options import Json, ModelName, Presets, Settings, open_model
from kermack.cli.policy_options import Base, Scenarios, Until, Worth


def command(
    model: ModelName,
    base: Base = None,
    scenario: Scenarios = None,
    until: Until = None,
    worth: Worth = 0.0,
    preset: Presets = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Set scenarios against a base: what they avert, cost and save.

    Try: kermack compare flu-campaign --base none --scenario spain
    """
    from kermack.policy.comparison import compare
    from kermack.views.output import print_json
    from kermack.views.policy.blocks import print_blocks
    from kermack.views.policy.comparison import comparison_blocks, comparison_json

    result = compare(open_model(model, preset, settings), base, scenario, until=until, worth=worth)
    if json:
        print_json(comparison_json(result))
    else:
        print_blocks(comparison_blocks(result))
