"""The graph of a flow diagram: a box for each compartment with its groups and stages, and arrows for flows."""

import re
from dataclasses import dataclass
from typing import Literal

from kermack.expressions import add, to_text
from kermack.model import Model, roles
from kermack.model.parts import Flow
from kermack.text import printable
from kermack.views import labelling

MOST_BOXES = 60
_TYPED = re.compile(r"[^#]*->[^:#]*:\s*(?P<rate>[^#]*?)(?P<each>\s+each)?(?:\s+as\s+[^#]*)?\s*(?:#.*)?")


@dataclass(frozen=True)
class Arrow:
    """An edge of the diagram, labelled with its rate. An end of None is the outside.

    A `yield` is made by its source and takes nothing from it, as virions are by a cell.
    """

    source: str | None
    target: str | None
    rate: str
    infects: bool = False
    kind: Literal["flow", "yield", "event"] = "flow"


def arrows(model: Model) -> list[Arrow]:
    """The arrows of a model's flows and pulses. Those with the same ends are merged into one."""
    stays = {stay.flow: f"after {to_text(stay.duration)}" for stay in model.stays}
    boxes = set(model.overview)
    gathered: dict[tuple[str | None, str | None, bool], list[int]] = {}
    pulses = [action for event in model.user_events for action in event.actions]
    flows = [*model.flows, *(action for action in pulses if isinstance(action, Flow))]
    for i, flow in enumerate(flows):
        source, target = (end and roles.whole(model, end) for end in (flow.source, flow.target))
        if source != target and i not in model.ageing and {source, target} - {None} <= boxes:
            gathered.setdefault((source, target, i >= len(model.flows)), []).append(i)
    found = []
    for (source, target, is_pulse), positions in gathered.items():
        rates = [
            *(stays[i] for i in positions[:1] if i in stays),
            _rate([flows[i] for i in positions if i not in stays], source, target),
        ]
        infects = not set(positions).isdisjoint(model.new_infections)
        rate = printable(", ".join(filter(None, rates)))
        producers = {
            roles.whole(model, name) for i in positions for name in flows[i].rate.names if name in model.equations
        }
        if not (source or is_pulse) and len(producers) == 1 and target not in producers and producers <= boxes:
            found.append(Arrow(producers.pop(), target, rate=rate, infects=infects, kind="yield"))
        else:
            found.append(Arrow(source, target, rate=rate, infects=infects, kind="event" if is_pulse else "flow"))
    return found


def structure(model: Model, name: str) -> str:
    """The note under a box's name, such as `3 groups, 2 stages`; empty for a plain compartment."""
    groups = labelling.members(model, name)
    within = len(model.parts(groups[0] if groups else name))
    notes = [f"{len(groups)} groups"] if len(groups) > 1 else []
    for grid in model.ages:
        if (groups[0] if groups else name) in grid.cells:
            notes, within = [*notes, f"by {grid.name}"], within // grid.count
    return printable(", ".join([*notes, f"{within} stages"] if within > 1 else notes))


def _rate(flows: list[Flow], source: str | None, target: str | None) -> str:
    """The label of the arrow that merges these flows."""
    if all((flow.source, flow.target) == (source, target) for flow in flows):
        return to_text(add(*(flow.rate for flow in flows))) if flows else ""
    # One line was expanded over groups, stages or ages, and reads best as it was typed.
    by_line = {flow.place.line if flow.place else 0: flow for flow in reversed(flows)}
    return " + ".join(_as_typed(flow, source) for flow in reversed(by_line.values()))


def _as_typed(flow: Flow, source: str | None) -> str:
    """A flow's rate as its line of the model has it, before groups, stages and ages were expanded."""
    typed = _TYPED.fullmatch(flow.place.text) if flow.place else None
    if flow.place and "end]" in flow.place.text.partition("->")[0].replace(" ", ""):
        return f"{source}[end]"
    if not typed or not typed["rate"]:
        return f"{to_text(flow.rate)[:200]}, ..."
    rate = typed["rate"]
    if typed["each"]:
        sources = re.findall(r"([^\W\d]\w*)(\[[^\]]*\])?", typed[0].partition("->")[0])
        source = next((stem + indices for stem, indices in sources if stem == source), source)
        is_sum = re.search("[-+]", re.sub(r"\([^()]*\)", "", rate))
        return f"({rate})*{source}" if is_sum else f"{rate}*{source}"
    return rate
