"""The threshold of each host: in words, as a table and as JSON."""

from typing import Any

from kermack.analysis.results.analysis import Analysis
from kermack.analysis.results.r0 import HostThreshold
from kermack.model import Host, roles
from kermack.views import labelling
from kermack.views.render.blocks import Block, Heading, Paragraph, Table
from kermack.views.render.output import percent

ROBERTS = (
    "Roberts and Heesterbeek (2003). A new method for estimating the effort required to control an infectious "
    "disease. Proceedings of the Royal Society B 270."
)


def _thresholds(analysis: Analysis) -> list[tuple[Host, HostThreshold]]:
    """Each host with its threshold, or with the reason why it has none."""
    r0, hosts = analysis.r0, analysis.model.hosts
    why = f"there is no R0, because {r0.reason}" if r0.value is None else "it was not worked out"
    return list(zip(hosts, r0.hosts or [HostThreshold(None, None, why)] * len(hosts), strict=True))


def hosts_json(analysis: Analysis) -> list[dict[str, Any]]:
    return [labelling.host_json(analysis.model, host) | vars(found) for host, found in _thresholds(analysis)]


def herd_immunity_sentence(analysis: Analysis) -> str:
    """What making the first host immune would do. Empty where the model's one host has no threshold."""
    model, r0 = analysis.model, analysis.r0
    if r0.herd_immunity is not None:
        return f" Keeping {percent(r0.herd_immunity)} of the susceptible{roles.among(model)} immune would stop it."
    if len(model.hosts) > 1 and r0.hosts and (r0.value or 0) > 1:
        return f" There is no threshold of immunity{roles.among(model)}: {r0.hosts[0].reason}."
    return ""


def host_blocks(analysis: Analysis) -> list[Block]:
    """A table of each host's type-reproduction number and herd-immunity threshold, where there are several hosts."""
    model = analysis.model
    if len(model.hosts) < 2 or not analysis.r0.hosts:
        return []
    named = [(roles.host_name(model, host).strip("`"), found) for host, found in _thresholds(analysis)]
    rows = [[name, x.type_reproduction, x.herd_immunity and percent(x.herd_immunity)] for name, x in named]
    caption = "The cases in one host that one case in it leads to, and the share of that host alone to keep immune."
    reasons = [f"For {name}, {x.reason}." for name, x in named if x.reason and (analysis.r0.value or 0) > 1]
    table = Table(["Host", "Type-reproduction number", "Herd immunity"], rows, caption)
    return [Heading("Protecting one host"), table, *([Paragraph(" ".join(reasons))] if reasons else [])]
