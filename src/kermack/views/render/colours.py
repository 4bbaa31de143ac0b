"""One colour for a compartment, in every figure, page and terminal."""

from kermack.model import Model, is_indexed
from kermack.model.parts import by_family, family_name

# Okabe and Ito's set, then four of Paul Tol's: both were chosen to stay apart for the colour-blind.
BLUE, ORANGE, RED, GREEN, PINK, SKY = "#0072B2", "#E69F00", "#D55E00", "#009E73", "#CC79A7", "#56B4E9"
INK, GREY, FAINT = "#222222", "#6B6B6B", "#E4E4E4"
PALETTE = (BLUE, RED, GREEN, ORANGE, PINK, SKY, "#332288", "#999933", "#882255", GREY)

_CUSTOMARY = {"S": BLUE, "E": ORANGE, "I": RED, "R": GREEN, "V": SKY, "D": GREY}
_FOR_INFECTED = (RED, ORANGE, PINK, "#882255")
_FOR_OTHERS = (BLUE, GREEN, SKY, "#332288", "#999933", GREY)
_DASHES = ("-", "--", "-.", ":")


def colours(model: Model) -> dict[str, str]:
    """The colour of each compartment, total and named flow. The infected are warm; `I[child]` is a shade of `I`."""
    bases, shades = _family_colours(model), {}
    for base, members in by_family(model.shown).items():
        for i, name in enumerate(members):
            shades[name] = shade(bases[base], 0.9 * i / (len(members) - 1) - 0.45 if len(members) > 1 else 0)
    for flow in model.flows:
        end = flow.target or flow.source or ""
        for name in flow.names:
            shades.setdefault(name, shades.get(end, INK) if is_indexed(name) else bases.get(family_name(end), INK))
    named = (*model.compartments, *model.totals, *model.flow_names)
    return {name: bases.get(family_name(name), INK) for name in named} | shades


def dashes(model: Model) -> dict[str, str]:
    """Matplotlib line styles, which tell apart the compartments of a model that has more of them than colours."""
    bases = _family_colours(model)
    used = list(bases.values())
    styles = {base: _DASHES[used[:i].count(used[i]) % len(_DASHES)] for i, base in enumerate(bases)}
    named = (*model.compartments, *model.totals, *model.flow_names)
    groups = [members for members in by_family(model.shown).values() if len(members) > 3]  # too many for shades alone
    own = {name: _DASHES[i % len(_DASHES)] for members in groups for i, name in enumerate(members)}
    return {name: styles.get(family_name(name), "-") for name in named} | own


def shade(colour: str, lighter: float) -> str:
    """The colour mixed with the share `lighter` of white, or of black where that is negative."""
    towards = 255 if lighter > 0 else 0
    return "#" + "".join(f"{round(c + (towards - c) * abs(lighter)):02X}" for c in bytes.fromhex(colour[1:]))


def _family_colours(model: Model) -> dict[str, str]:
    """The colour of each family of compartments: its customary one, or else the least used that suits it."""
    families, infected = by_family(model.shown), set(map(family_name, model.infected))
    chosen = {base: _CUSTOMARY[base] for base in families if base in _CUSTOMARY}
    for base in families:
        if base not in chosen:
            preferred = (
                (*_FOR_INFECTED, *_FOR_OTHERS[::-1]) if base in infected else (*_FOR_OTHERS, *_FOR_INFECTED[::-1])
            )
            chosen[base] = min(preferred, key=list(chosen.values()).count)
    return {base: chosen[base] for base in families}
