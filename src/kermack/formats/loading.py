"""A Model from text, from a file or from the catalogue."""

import os
from importlib.resources import files
from pathlib import Path

from kermack.errors import InputError, suggest, warn
from kermack.expressions import Expr
from kermack.files import decode, read_bytes
from kermack.formats.language.build import assemble
from kermack.formats.language.lines import Line, plain
from kermack.formats.language.presets import check_presets
from kermack.formats.language.statements import Surroundings, read_draft
from kermack.formats.language.syntax import Reader, expression_tree
from kermack.model import Model

MOST_BYTES = 8_000_000
CATALOGUE = Path(str(files("kermack"))) / "catalogue"


def catalogue_names() -> list[str]:
    return sorted(path.stem for path in CATALOGUE.glob("*.epi"))


def load(model: str | os.PathLike[str]) -> Model:
    """The catalogue's model of that name, or else the model in that file, which may be SBML."""
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"a model is named by a catalogue name or a path, not by {model!r:.60}")
    path = Path(model)
    if isinstance(model, str):
        if model in catalogue_names():
            path = CATALOGUE / f"{model}.epi"
        elif "\n" in model or "->" in model:
            raise InputError("this is a model's text, not its name", cure="Read text with `kermack.parse`.")
        elif model == path.stem and not os.path.isfile(model):
            cure = suggest(model, [*catalogue_names(), *map(str, Path().glob("*.epi"))])
            raise InputError(f"`{model[:80]}` is neither in the catalogue nor a file", cure=cure)
    file = path.name if path.parent == CATALOGUE else str(path)
    return read_model(decode(read_bytes(path, MOST_BYTES), file), file, Surroundings(path.parent))


def parse(text: str, *, folder: str | os.PathLike[str] = ".") -> Model:
    """The model in `text`. Tables that it names are looked for in `folder`."""
    if not isinstance(text, str):
        raise InputError(f"`parse` takes a model's text, not {text!r:.60}", cure="Read a file with `kermack.load`.")
    return read_model(text, "model", Surroundings(Path(folder)))


def read_model(text: str, file: str, around: Surroundings) -> Model:
    if text.lstrip("\ufeff \t\r\n").startswith("<"):
        from kermack.formats.sbml import from_sbml

        text, file = from_sbml(text, file), f"{file} (as model text)"
    draft = read_draft(text, file, Path(file).stem, around)
    check_presets(draft)
    model = assemble(draft)
    warn(model.cautions)
    return model


def parse_expression(text: str, origin: str) -> Expr:
    """One expression, such as the value in a flag. `origin` says where it came from in an error."""
    line = Line(origin, 0, plain(text).replace("\n", " ").rstrip())
    return Reader(line).expression(expression_tree(line))
