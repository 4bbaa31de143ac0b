"""The arguments that the policy commands share."""

from typing import Annotated, Any

import typer


def flag(name: str, metavar: str, words: str) -> Any:
    return typer.Option(name, metavar=metavar, help=words, show_default=False)


Base = Annotated[str | None, flag("--base", "PRESET", "Compare with the model under this preset, or under NAME=VALUE.")]
Scenarios = Annotated[
    list[str] | None, flag("--scenario", "PRESET", "Another option: a preset, or 'LABEL: a=1, b=2'. Repeatable.")
]
Until = Annotated[float | None, flag("--until", "T", "Count up to this time; the model's own unless given.")]
Worth = Annotated[float, flag("--worth", "MONEY", "What a QALY is worth; or a case averted, if none are counted.")]
Plot = Annotated[str | None, flag("--plot", "F.png", "Draw the result.")]
Out = Annotated[str | None, flag("--out", "F.csv", "Write the result as a table.")]
Report = Annotated[str | None, flag("--report", "F.html", "Write the result as a page.")]
Seed = Annotated[int, flag("--seed", "K", "For the random draws; 0 unless given.")]
Threads = Annotated[int | None, flag("--threads", "N", "How many threads; one for each processor unless given.")]
Scheduler = Annotated[str | None, flag("--scheduler", "ADDRESS", "Run on the Dask cluster with this scheduler.")]
