"""`kermack list`."""

from typing import Annotated

import typer

from kermack.cli.flags import Many
from kermack.cli.options import CommonFlags
from kermack.errors import InputError


def command(
    words: Annotated[Many, typer.Argument(metavar="WORD", help="Keep the models that speak of all these.")] = None,
    *,
    common: CommonFlags,
) -> None:
    """List the catalogue's models and their presets.

    With --preset or --set, only the models that can take them.

    Try: kermack list vaccin
    """
    from kermack.formats.loading import CATALOGUE, catalogue_names
    from kermack.views.render.output import print_json
    from kermack.views.render.terminal import print_blocks
    from kermack.views.results.catalogue import catalogue_blocks, entry_json

    texts = {name: f"{name} {(CATALOGUE / f'{name}.epi').read_text(encoding='utf-8')}" for name in catalogue_names()}
    found, refusals = [], []
    for name, text in texts.items():
        if all(word.lower() in text.lower() for word in words or ()):
            try:
                found.append(common.open(name))
            except InputError as refusal:
                refusals.append(refusal)
    if refusals and not found:
        if len({refusal.cause for refusal in refusals}) == 1:
            raise refusals[0]
        raise InputError("no model here can take that --preset or --set", cure=f"For one, {refusals[0].cause}.")
    if common.json:
        print_json({"models": [entry_json(model) for model in found]})
    else:
        print_blocks(catalogue_blocks(found))
