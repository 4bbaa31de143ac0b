"""The cross-checks of an analysis, in words."""

from kermack.analysis.results.analysis import Analysis
from kermack.views.render.blocks import Block, Paragraph, Section
from kermack.views.render.words import listed

_PARTS = {
    "r0": "R0",
    "equilibria": "the listed equilibria",
    "stability": "the stability of the disease-free state",
    "few_cases": "a run from a few cases",
    "long_run": "the long run",
    "proof": "the proof of global stability",
}


def checks_section(analysis: Analysis) -> Section | None:
    """The section on which parts agree, which do not, and which could not be held against each other."""
    blocks: list[Block] = []
    for subject in dict.fromkeys(check.parts[0] for check in analysis.checks):
        own, name = [check for check in analysis.checks if check.parts[0] == subject], _PARTS[subject]
        name, sentences = name[0].upper() + name[1:], list[str]()
        for agrees, verb in ((False, "disagrees with"), (True, "agrees with")):
            if others := [_PARTS[check.parts[1]] for check in own if check.agrees is agrees]:
                sentences.append(f"{'It' if sentences else name} {verb} {listed(others)}.")
        for reason in dict.fromkeys(check.detail for check in own if check.agrees is None):
            others = [_PARTS[check.parts[1]] for check in own if check.agrees is None and check.detail == reason]
            sentences.append(f"{'It' if sentences else name} was not checked against {listed(others, 'or')}: {reason}.")
        blocks.append(Paragraph(" ".join(sentences), caution=any(check.agrees is False for check in own)))
    return Section("Checks", blocks) if blocks else None


def disagreements(analysis: Analysis) -> list[str]:
    """The opening answer of an analysis whose parts disagree; nothing for any other."""
    if not (details := analysis.disagreements):
        return []
    cure = " Check the infected and the new infections, which `infected:` and `new:` set." * analysis.is_r0_disputed
    return [f"The parts of this analysis disagree, so a verdict is withheld: {'; '.join(details)}.{cure}"]
