"""`kermack list`."""

from typing import Annotated

import typer

from kermack.cli.options import Json


def command(
    words: Annotated[
        list[str] | None, typer.Argument(metavar="[WORD]...", help="Keep the models that speak of all these.")
    ] = None,
    json: Json = False,
) -> None:
    """List the catalogue's models and their presets.

    Try: kermack list vaccin
    """
    from kermack.formats.loading import CATALOGUE, catalogue_names, load
    from kermack.views.catalogue import entry_json, print_catalogue
    from kermack.views.output import print_json

    texts = {name: f"{name} {(CATALOGUE / f'{name}.epi').read_text(encoding='utf-8')}" for name in catalogue_names()}
    found = [load(name) for name, text in texts.items() if all(word.lower() in text.lower() for word in words or ())]
    if json:
        print_json({"models": [entry_json(model) for model in found]})
    else:
        print_catalogue(found)
