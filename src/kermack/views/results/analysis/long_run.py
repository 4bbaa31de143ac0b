"""The attractor that a model's own start leads to: in words, as JSON, and as a section of a report."""

from typing import Any

from kermack.analysis.results.bifurcation import LongRun
from kermack.model import Model, roles
from kermack.simulation.lowering import FEWEST_COUNTED_IN_HEADS, SHARE_BELOW_ONE_PERSON
from kermack.views.render.blocks import Block, Paragraph, Picture, Section
from kermack.views.render.colours import RED
from kermack.views.render.output import attributes, readable
from kermack.views.render.style import Figure, label_axes, new_figure, styled
from kermack.views.render.words import duration, listed, per_time

_BENETTIN = (
    "Benettin, Galgani, Giorgilli and Strelcyn (1980). Lyapunov characteristic exponents for smooth dynamical "
    "systems and for Hamiltonian systems; a method for computing all of them. Meccanica 15."
)


def sentences(model: Model, run: LongRun) -> list[str]:
    """Sentences on the attractor: its kind, troughs of under one person, and the attractors of other starts."""
    words = [f"{_verdict(model, run)}{f': {run.reason}' if run.reason and run.kind != 'undetermined' else ''}."]
    if run.is_fading:
        in_heads = roles.population(model) >= FEWEST_COUNTED_IN_HEADS
        share = f"{SHARE_BELOW_ONE_PERSON:g} of the population, less than one person on Earth"
        few = "one person" if in_heads else share
        ends = "could end" if roles.has_other_carriers(model) else "would end"
        words.append(
            f"In its troughs the infected{roles.among(model)} are under {few}, so a real outbreak {ends} there."
        )
    if run.others:
        opening = "From near a stable state" if run.kind == "undetermined" else "The start matters: from others"
        words.append(f"{opening} it {listed((_fate(model, other) for other in run.others), 'or', 6)}.")
    return words


def _verdict(model: Model, run: LongRun) -> str:
    if run.kind == "undetermined":
        return f"The long run is undetermined, because {run.reason}"
    people = ""
    if run.population_growth is not None:
        way = "grows" if run.population_growth > 0 else "shrinks"
        people = f"a population that {way} at {readable(abs(run.population_growth), 3)} {per_time(model)}"
    if run.kind == "grows":
        return f"In the long run the number infected{roles.among(model)} grows without limit, in {people}"
    if run.kind == "settles" and people:
        share = readable(100 * (run.high or 0))
        return f"In the long run the infected{roles.among(model)} settle at {share}% of {people}"
    if run.kind == "chaotic":
        doubling = duration(model, float(f"{0.693147 / (run.lyapunov or 1):.2g}"))
        return f"In the long run it is chaotic: it never repeats, and a small error doubles every {doubling}"
    return f"In the long run the disease {_fate(model, run)}"


def _fate(model: Model, run: LongRun) -> str:
    """A verb phrase for an equilibrium or a cycle, such as `settles at 120 infected`."""
    low, high = readable(run.low or 0), f"{readable(run.high or 0)} infected{roles.among(model)}"
    if run.kind == "cycles":
        return f"cycles with a period of {duration(model, run.period or 0)} (between {low} and {high})"
    return f"settles at {high}" if run.kind == "settles" else "dies out"


def as_json(run: LongRun) -> dict[str, Any]:
    return {
        "kind": run.kind,
        "reason": run.reason or None,
        **attributes(run, "low", "high", "period", "forcing_period"),
        "multipliers": None if run.multipliers is None else list(map(complex, run.multipliers)),
        **attributes(run, "lyapunov", "population_growth", "followed_for"),
        "others": [attributes(other, "kind", "low", "high", "period") for other in run.others],
    }


def section(model: Model, run: LongRun) -> Section:
    """The section on the long run, with its Floquet multiplier or Lyapunov exponent and a late stretch of the run."""
    words = sentences(model, run)
    blocks: list[Block] = [Paragraph(" ".join(words))]
    evidence = []
    if run.followed_for and run.kind != "undetermined":
        evidence.append(f"This is from the model's own start, followed for {duration(model, run.followed_for)}.")
    if run.forcing_period:
        evidence.append(f"The rates repeat every {duration(model, run.forcing_period).removeprefix('1 ')}.")
    if run.multipliers is not None and len(run.multipliers):
        size = abs(run.multipliers[0])
        largest = "below 0.0001" if size < 1e-4 else readable(size)
        evidence.append(f"The cycle's largest Floquet multiplier has size {largest}; below 1, a disturbance fades.")
    if run.lyapunov is not None:
        evidence.append(f"The largest Lyapunov exponent is {readable(run.lyapunov, 2)} {per_time(model)}.")
    blocks += [Paragraph(" ".join(evidence))] if evidence else []
    if run.time is not None:
        blocks.append(
            Picture(_figure(model, run), f"All the infected{roles.among(model)}, once the start is forgotten.")
        )
    return Section("The long run", blocks, words, [_BENETTIN] if run.kind == "chaotic" else [])


@styled
def _figure(model: Model, run: LongRun) -> Figure:
    drawn = new_figure(height=3.2)
    axes = drawn.subplots()
    axes.plot(run.time, run.infected, color=RED, linewidth=1.4)  # type: ignore[arg-type]
    if run.low and run.high and run.high > 100 * run.low:
        axes.set_yscale("log")
    label_axes(axes, model, "Infected")
    return drawn
