"""The flags of the commands that simulate and draw."""

import re
from collections.abc import Iterable
from typing import Annotated, Any, NamedTuple

import typer


def flag(name: str, metavar: str, words: str, *others: str) -> Any:
    """A Typer option that shows no default. `others` are more spellings; `--out` is also `-o`, in every command."""
    short = ["-o"] if name == "--out" else []
    return typer.Option(name, *others, *short, metavar=metavar, help=words, show_default=False)


Many = list[str] | None
Text = str | None

Until = Annotated[float | None, flag("--until", "T", "When to stop; the model's own `until` unless given.")]
Every = Annotated[float | None, flag("--every", "DT", "The time between rows. It does not bear on the accuracy.")]
Plot = Annotated[str | None, flag("--plot", "F.png", "Save a figure: PNG, SVG or PDF.")]
Seed = Annotated[int, typer.Option("--seed", min=0, metavar="K", help="The same seed repeats the same draws.")]
Threads = Annotated[
    int | None, typer.Option("--threads", min=1, metavar="N", help="One for each processor unless given.")
]
Scheduler = Annotated[str | None, flag("--scheduler", "ADDRESS", "Run on the Dask cluster at this address.")]
Report = Annotated[str | None, flag("--report", "F.html", "Save the result as a page, or as LaTeX in F.tex.")]


class SolverFlags(NamedTuple):
    """How differential equations are solved, under the names that `simulate` takes."""

    method: Annotated[
        str, flag("--method", "NAME", "auto, tsit5, dopri5, rodas5p, lsoda, radau, bdf; or euler or rk4 with --step.")
    ] = "auto"
    step: Annotated[float | None, flag("--step", "H", "The fixed step of euler and rk4.")] = None
    rtol: Annotated[float | None, flag("--rtol", "X", "The relative tolerance, as in SciPy.")] = None
    atol: Annotated[float | None, flag("--atol", "X", "The absolute tolerance, as in SciPy.")] = None


_COMMA = re.compile(r",(?![^\[]*\])")  # but for one within `I[child,north]`


def split_list(given: Iterable[str] | None) -> list[str]:
    """The names that a repeatable flag lists with commas between, spelled as the model would spell them."""
    from kermack.formats.language.lines import plain

    return [part for text in given or () for part in _COMMA.split(plain(text).replace(" ", "")) if part]
