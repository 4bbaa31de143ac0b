"""`kermack decide`."""

from typing import Annotated

import typer

from kermack.cli.flags import Many, Text, Until, flag
from kermack.cli.options import CommonFlags, ModelName
from kermack.cli.policy_options import Base, FileFlags, Worth, varied
from kermack.errors import InputError


def command(
    model: ModelName,
    vary: Annotated[Many, flag("--vary", "NAME=LO:HI", "What is to be decided, and its range. Repeatable.")] = None,
    break_even: Annotated[bool, typer.Option("--break-even", help="Find where the net benefit is 0.")] = False,
    solve: Annotated[Text, flag("--solve", "A=B", "Find where an equation holds: 'peak(I) = 500'.")] = None,
    maximise: Annotated[
        Text, flag("--maximise", "OUTCOME", "Find where this is highest; the net benefit unless given.", "--maximize")
    ] = None,
    minimise: Annotated[Text, flag("--minimise", "OUTCOME", "Find where this is lowest.", "--minimize")] = None,
    where: Annotated[Many, flag("--where", "CONDITION", "Allow only such values: 'peak(I) < 500'. Repeatable.")] = None,
    base: Base = None,
    worth: Worth = 0.0,
    until: Until = None,
    *,
    files: FileFlags,
    common: CommonFlags,
) -> None:
    """Find the break-even, the best choice, or the least effort that will do.

    Try: kermack decide flu-campaign --base none --vary doses=0:30000 --break-even
    """
    from kermack.policy.optimisation import BREAK_EVEN, decide

    if break_even and solve:
        raise InputError("give either --break-even or --solve")
    delivery, subject = files.delivery(common.json), common.open(model)
    decision = decide(
        subject,
        varied(vary),
        solve=BREAK_EVEN if break_even else solve,
        maximise=maximise,
        minimise=minimise,
        where=where,
        base=base,
        until=until,
        worth=worth,
    )
    delivery.give(decision)
