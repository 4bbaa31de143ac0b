"""How a name is set in print: `gamma1` is γ₁, and `I[child]` has `child` below the line."""

import re
import unicodedata
from dataclasses import dataclass

_LOWER = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma"
_LOWER += " tau upsilon phi chi psi omega"
_UPPER = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
GREEK = {
    name: unicodedata.lookup(f"greek {size} letter {name.lower().replace('lambda', 'lamda')}")
    for size, names in (("small", _LOWER), ("capital", _UPPER))
    for name in names.split()
}
_SPELLED = {letter: name for name, letter in GREEK.items()}
_NAME = re.compile(r"(?P<head>[^\[.]*?)(?P<rest>(?:[\[.].*?)?)(?P<start>\(0\))?(?P<star>\^?\*)?", re.DOTALL)
_WORD = re.compile(r"\[[^\]]*\]|(?<![\w.])[^\W\d]\w*|\*")
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


@dataclass(frozen=True)
class Symbol:
    """A name split for typesetting: a base, its subscripts `below`, and whether `(0)` or a star follows.

    Greek letters are spelled out in `base` and `below`.
    """

    base: str
    below: tuple[str, ...]
    is_start: bool
    is_starred: bool


def symbol(name: str) -> Symbol:
    """The parts in which a name is typeset."""
    parts = _NAME.fullmatch(name)
    assert parts
    base, *below = parts["head"].split("_") if all(parts["head"].split("_")) else [parts["head"]]
    if split := re.fullmatch(r"(\D+)([0-9]+)", base) or (base not in GREEK and re.fullmatch("([A-Z])([a-z])", base)):
        base, below = split[1], [split[2], *below]
    if below and len(base) > 1 and base not in GREEK and "_" in parts["head"]:  # `birth_rate` is two words
        base, below = parts["head"], []
    below += [
        label
        for group, stage in re.findall(r"\[(.*)\]|\.(\d+)", parts["rest"])
        for label in (group or stage).split(",")
    ]
    spelled = tuple(_SPELLED.get(word, word) for word in below)
    return Symbol(_SPELLED.get(base, base), spelled, bool(parts["start"]), bool(parts["star"]))


def pretty(text: str) -> str:
    """An expression's text with Greek letters and dots: `β·S·I/N`."""

    def word(match: re.Match[str]) -> str:
        if match[0][0] in "*[":
            return match[0].replace("*", "·")
        parts = re.fullmatch(r"([^\W\d_]+)([0-9]*)(_.*)?", match[0])
        return GREEK.get(parts[1], parts[1]) + parts[2].translate(_LOWERED) + (parts[3] or "") if parts else match[0]

    return _WORD.sub(word, re.sub(r"\s*\*\s*", "*", text.replace("**", "^"))).replace(" - ", " − ")
