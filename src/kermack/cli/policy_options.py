"""The flags that the policy commands share, and the names in `--vary`."""

from collections.abc import Iterable
from typing import Annotated, NamedTuple

from kermack.cli.delivery import Delivery
from kermack.cli.flags import Many, Plot, Report, Scheduler, Seed, Text, Threads, Until, flag
from kermack.cli.options import split_pair
from kermack.errors import InputError

Base = Annotated[str | None, flag("--base", "PRESET", "Compare with the model under this preset, or under NAME=VALUE.")]
Scenarios = Annotated[Many, flag("--scenario", "PRESET", "Another option: a preset, or 'LABEL: a=1, b=2'. Repeatable.")]
Worth = Annotated[float, flag("--worth", "MONEY", "What a QALY is worth; or a case averted, if none are counted.")]
Vary = Annotated[Many, flag("--vary", "NAME=HOW", "A range 1:3, a share 20%, or such as 'normal(2,0.1)'. Repeatable.")]
Draws = Annotated[Text, flag("--draws", "F.csv", "Take sets of values from a table, as `fit --draws` writes.")]


def varied(given: Iterable[str] | None) -> dict[str, str | None]:
    """`beta=1:3` and bare names, from a flag that may be repeated or list several."""
    from kermack.simulation.vary import split_outside_brackets

    entries: list[str] = []
    for text in given or ():
        first, *others = split_outside_brackets(text)
        entries.append(first)
        for part in others:
            if "=" in entries[-1] and part.startswith(tuple("0123456789.+-(")):  # no name, so one of a list of values
                entries[-1] += f",{part}"
            else:
                entries.append(part)
    return {name: how or None for name, how in by_name(entries, "NAME=LO:HI", may_be_bare=True).items()}


def by_name(entries: Iterable[str], form: str, may_be_bare: bool = False) -> dict[str, str]:
    """What follows `NAME=` in each entry of `--vary`. `form` is what the flag takes, for an error."""
    found: dict[str, str] = {}
    for entry in entries:
        is_bare = may_be_bare and entry and "=" not in entry
        name, how = (entry, "") if is_bare else split_pair(entry, "--vary", form)
        if name in found:
            raise InputError(f"`{name}` is varied twice")
        found[name] = how
    return found


class SamplingFlags(NamedTuple):
    """The flags of the commands that run many sets of values, under the names that their functions take."""

    draws: Draws = None
    seed: Seed = 0
    base: Base = None
    worth: Worth = 0.0
    until: Until = None
    threads: Threads = None
    scheduler: Scheduler = None


class FileFlags(NamedTuple):
    """The files that every policy command can write."""

    plot: Plot = None
    out: Annotated[Text, flag("--out", "F.csv", "Save the result as a table.")] = None
    report: Report = None

    def delivery(self, is_json: bool, draws: Text = None) -> Delivery:
        return Delivery(is_json, {"the draws": draws}, out=self.out, plot=self.plot, report=self.report)
