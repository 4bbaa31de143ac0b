"""`run --stochastic`: its flags, and the work."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kermack.cli import flags
from kermack.errors import InputError

if TYPE_CHECKING:
    from kermack.model import Model


def _flag(name: str, words: str, metavar: str | None = None) -> Any:
    return typer.Option(name, metavar=metavar, help=words, show_default=False, rich_help_panel="By chance")


Stochastic = Annotated[bool, _flag("--stochastic", "Whole people, by chance: --method exact, or leap for millions.")]
Runs = Annotated[int | None, _flag("--runs", "How many runs; 100 unless given.", "N")]
Seed = Annotated[int | None, _flag("--seed", "The same seed repeats the same runs; a new one unless given.", "K")]
Tolerance = Annotated[float | None, _flag("--tolerance", "The most that may change in a leap; 0.03.", "X")]
Major = Annotated[float | None, _flag("--major", "The new infections that make an outbreak major.", "N")]
Summary = Annotated[bool, _flag("--summary", "Keep no courses. --out then has a row for each run.")]
Network = Annotated[str | None, _flag("--network", "An edge list: a line `from to` or `from to weight` each.", "FILE")]
Directed = Annotated[bool, _flag("--directed", "Infection passes only from an edge's first node.")]
PerEdge = Annotated[bool, _flag("--per-edge", "The k of k*S*I is the rate along each edge.")]
Place = Annotated[list[str] | None, _flag("--place", "Where a node starts. Repeatable.", "NODE=I")]


def is_asked(stochastic: bool, **given: Any) -> bool:
    """Whether to run by chance. `given` are the flags of `run_by_chance` that mean nothing otherwise."""
    stray = [name for name, value in given.items() if value is not None and value is not False]
    if stray and not (stochastic or "network" in stray):
        raise InputError(f"--{stray[0].replace('_', '-')} is for runs by chance", cure="Add --stochastic.")
    return stochastic or bool(stray)


def run_by_chance(
    model: "Model",
    until: float | None,
    every: float | None,
    shown: Sequence[str],
    log: bool,
    out: str | None,
    plot: str | None,
    json: bool,
    method: str,
    *,
    runs: int | None = None,
    major: float | None = None,
    summary: bool = False,
    network: str | None = None,
    directed: bool = False,
    place: Sequence[str] | None = None,
    **others: Any,
) -> None:
    """`others` are `seed`, `tolerance`, `per_edge`, `threads` and `scheduler`."""
    from kermack.analysis.epidemic.ensemble_summary import summarise_ensemble
    from kermack.simulation.settings import positive
    from kermack.simulation.stochastic.ensembles import DEFAULT_RUNS, ensemble
    from kermack.simulation.stochastic.network import network as prepared
    from kermack.views.render import spreadsheet, style
    from kermack.views.render.output import print_json
    from kermack.views.render.progress import progress_bar
    from kermack.views.results.ensemble import ensemble_json, print_ensemble

    if network is None and (stray := [n for n, x in {"directed": directed, "place": place}.items() if x]):
        raise InputError(f"--{stray[0]} is for a run on a network", cure="Add --network FILE.")
    major = None if major is None else positive("--major", major)
    others |= {"start": dict(map(_placed, place)) if place else None, "method": "exact" if method == "auto" else method}
    others |= {"network": None if network is None else prepared(network, directed=directed), "summary": summary}
    with progress_bar("Runs") as tick:
        many = ensemble(model, until, every, runs=DEFAULT_RUNS if runs is None else runs, progress=tick, **others)
    found = summarise_ensemble(many, major)
    if out:
        more = {} if summary else {name: many[name].ravel() for name in shown if name not in many.mean}
        spreadsheet.write_csv(out, many.to_pandas(summary).assign(**more))
    if plot:
        from kermack.views.results.ensemble_figure import ensemble_figure

        style.save(ensemble_figure(found, shown, log), plot)
    if json:
        print_json(ensemble_json(found, shown))
    else:
        print_ensemble(found, shown, log)
        flags.tell_saved(out, plot)


def _placed(text: str) -> tuple[str, str]:
    node, _, compartment = text.rpartition("=")
    if not node.strip() or not compartment.strip():
        raise InputError(f"--place takes a node and its compartment, as in 17=I, not `{text[:60]}`")
    return node.strip(), compartment.strip()
