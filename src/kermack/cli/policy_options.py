"""The arguments that the policy commands share, and what they all do with a result."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from kermack.cli.flags import Many, flag, tell_saved
from kermack.errors import InputError

if TYPE_CHECKING:
    from kermack.model import Model
    from kermack.views.results.policy.blocks import View


Base = Annotated[str | None, flag("--base", "PRESET", "Compare with the model under this preset, or under NAME=VALUE.")]
Scenarios = Annotated[Many, flag("--scenario", "PRESET", "Another option: a preset, or 'LABEL: a=1, b=2'. Repeatable.")]
Worth = Annotated[float, flag("--worth", "MONEY", "What a QALY is worth; or a case averted, if none are counted.")]
Vary = Annotated[Many, flag("--vary", "NAME=HOW", "A range 1:3, a share 20%, or such as 'normal(2,0.1)'. Repeatable.")]
Draws = Annotated[str | None, flag("--draws", "F.csv", "Take sets of values from a table, as `fit --draws` writes.")]
Out = Annotated[str | None, flag("--out", "F.csv", "Save the result as a table.")]


def varied(given: Iterable[str] | None) -> dict[str, str | None]:
    """`beta=1:3` and bare names, from a flag that may be repeated or list several."""
    from kermack.policy.scenarios import split_outside_brackets

    found: dict[str, str | None] = {}
    for part in (part for text in given or () for part in split_outside_brackets(text)):
        name, sign, how = (side.strip() for side in part.partition("="))
        if not name or (sign and not how):
            raise InputError(f"--vary takes NAME=LO:HI, not `{part[:80]}`")
        if name in found:
            raise InputError(f"`{name}` is varied twice")
        found[name] = how or None
    return found


@dataclass(frozen=True)
class Delivery:
    """Made before the work, so that a file which cannot be written costs no time."""

    json: bool
    plot: str | None
    out: str | None
    report: str | None
    source: str | None = None  # a table that is read, and must not be written over

    def __post_init__(self) -> None:
        from kermack.views.render.spreadsheet import check_csv_path
        from kermack.views.render.style import check_figure_path

        check_figure_path(self.plot)
        check_csv_path(self.out)
        if self.out and self.source and os.path.realpath(self.out) == os.path.realpath(self.source):
            raise InputError(f"writing {self.out} would replace the draws", cure="Choose another name.")
        if self.report is not None:
            from kermack.reporting import check_report_path

            check_report_path(self.report)

    def give(self, model: "Model", result: Any, view: "View") -> None:
        from kermack.views.render import style
        from kermack.views.render.output import print_json
        from kermack.views.render.spreadsheet import write_csv
        from kermack.views.render.terminal import print_blocks
        from kermack.views.render.words import title_of

        if self.out:
            write_csv(self.out, result.to_pandas())
        if self.plot:
            style.save(view.figure(result, title_of(model)), self.plot)
        if self.report:
            from kermack.reporting import write_report

            write_report(self.report, model, [view.section(result)])
        if self.json:
            print_json(view.json(result))
        else:
            print_blocks(view.blocks(result))
            tell_saved(self.out, self.plot, self.report)
