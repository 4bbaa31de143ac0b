"""The flags for stochastic runs, and the work of `run --stochastic`."""

from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from kermack.cli.flags import Many, Scheduler, Threads
from kermack.errors import InputError

if TYPE_CHECKING:
    from kermack.model import Model
    from kermack.simulation.stochastic.ensembles import Ensemble


def _flag(name: str, words: str, metavar: str | None = None) -> Any:
    return typer.Option(name, metavar=metavar, help=words, show_default=False, rich_help_panel="By chance")


Stochastic = Annotated[bool, _flag("--stochastic", "Whole people, by chance: --method exact, or leap for millions.")]
Seed = Annotated[int | None, _flag("--seed", "The same seed repeats the same runs; a new one unless given.", "K")]
Network = Annotated[str | None, _flag("--network", "An edge list: a line `from to` or `from to weight` each.", "FILE")]


class EnsembleFlags(NamedTuple):
    """The flags of `run` that mean nothing without --stochastic."""

    runs: Annotated[int | None, _flag("--runs", "How many runs; 100 unless given.", "N")] = None
    seed: Seed = None
    tolerance: Annotated[float | None, _flag("--tolerance", "The most that may change in a leap; 0.03.", "X")] = None
    major: Annotated[float | None, _flag("--major", "The new infections that make an outbreak major.", "N")] = None
    summary: Annotated[bool, _flag("--summary", "Keep no courses. --out then has a row for each run.")] = False
    network: Network = None
    directed: Annotated[bool, _flag("--directed", "Infection passes only from an edge's first node.")] = False
    per_edge: Annotated[bool, _flag("--per-edge", "The k of k*S*I is the rate along each edge.")] = False
    place: Annotated[Many, _flag("--place", "Where a node starts. Repeatable.", "NODE=I")] = None
    threads: Threads = None
    scheduler: Scheduler = None


def is_asked(stochastic: bool, **given: Any) -> bool:
    """Whether --stochastic or --network asks for stochastic runs. Without them, a flag in `given` is refused."""
    stray = [name for name, value in given.items() if value is not None and value is not False]
    if stray and not (stochastic or "network" in stray):
        raise InputError(f"--{stray[0].replace('_', '-')} is for runs by chance", cure="Add --stochastic.")
    return stochastic or bool(stray)


def run_ensemble(
    model: "Model", until: float | None, every: float | None, method: str, given: EnsembleFlags
) -> "Ensemble":
    """The stochastic runs that the flags ask for, made under a progress bar."""
    from kermack.simulation.settings import positive
    from kermack.simulation.stochastic.ensembles import DEFAULT_RUNS, ensemble
    from kermack.simulation.stochastic.network import network
    from kermack.views.render.progress import progress_bar

    if given.network is None and (given.directed or given.place):
        stray = "--directed" if given.directed else "--place"
        raise InputError(f"{stray} is for a run on a network", cure="Add --network FILE.")
    if given.major is not None:
        positive("--major", given.major)
    passed = {name: value for name, value in given._asdict().items() if name not in ("major", "directed", "place")}
    passed["method"] = "exact" if method == "auto" else method
    passed["runs"] = DEFAULT_RUNS if given.runs is None else given.runs
    passed["start"] = dict(map(_placed, given.place)) if given.place else None
    passed["network"] = None if given.network is None else network(given.network, directed=given.directed)
    with progress_bar("Runs") as tick:
        return ensemble(model, until, every, progress=tick, **passed)


def _placed(text: str) -> tuple[str, str]:
    node, _, compartment = text.rpartition("=")
    if not node.strip() or not compartment.strip():
        raise InputError(f"--place takes a node and its compartment, as in 17=I, not `{text[:60]}`")
    return node.strip(), compartment.strip()
