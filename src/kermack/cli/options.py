"""The arguments that every command shares."""

from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from kermack.cli.flags import Many
from kermack.errors import InputError

if TYPE_CHECKING:
    from kermack.model import Model

ModelName = Annotated[str, typer.Argument(metavar="MODEL", help="A catalogue name, or the path of a model file.")]


class CommonFlags(NamedTuple):
    """The flags that close every command's list."""

    preset: Annotated[Many, typer.Option("--preset", metavar="NAME", help="Lay a preset on top. Repeatable.")] = None
    settings: Annotated[
        Many, typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter or a start. Repeatable.")
    ] = None
    json: Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")] = False

    def open(self, name: str) -> "Model":
        """The model `name`, under the presets and then the settings."""
        from kermack.formats.loading import load, parse_expression

        model = load(name)
        for preset in self.preset or ():
            model = model.preset(preset)
        pairs = [split_pair(setting, "--set", "NAME=VALUE") for setting in self.settings or ()]
        return model.set({key: parse_expression(value, f"--set {key}") for key, value in pairs}) if pairs else model


def split_pair(text: str, flag: str, form: str) -> tuple[str, str]:
    """The two sides of `NAME=VALUE`, with the name spelled as the model would."""
    from kermack.formats.language.lines import plain

    name, _, value = text.partition("=")
    if not name.strip() or not value.strip():
        raise InputError(f"{flag} takes {form}, not `{text[:80]}`")
    return plain(name).replace(" ", ""), value.strip()
