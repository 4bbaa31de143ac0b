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
from kermack.formats.language.syntax import Reader
from kermack.model import Model

MOST_BYTES = 8_000_000
CATALOGUE = Path(str(files("kermack"))) / "catalogue"


def catalogue_names() -> list[str]:
    """The names of the models that come with Kermack, sorted."""
    return sorted(path.stem for path in CATALOGUE.glob("*.epi"))


def load(model: str | os.PathLike[str]) -> Model:
    """Read a model from the catalogue or from a file.

    Parameters
    ----------
    model : str or path
        The name of a catalogue model, such as "sir", or else the path of a file in the model language or in SBML.
        Tables that the file names are looked for beside it.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If there is no such model, or it has a mistake. The message shows the line.

    Examples
    --------
    >>> import kermack as km
    >>> model = km.load("seir")
    >>> model.compartments, model.infected
    (('S', 'E', 'I', 'R'), ('E', 'I'))
    """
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
    """Read a model from text.

    Parameters
    ----------
    text : str
        The model, as flows or differential equations in the model language, or as SBML. It is never run as code.
    folder : str or path, default "."
        Where the files that `table` and `series` name are looked for.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If the model has a mistake. The message shows the line.

    Examples
    --------
    >>> import kermack as km
    >>> model = km.parse('''
    ... S -> I : beta*S*I
    ... I -> R : I/5
    ... beta = 0.5
    ... S(0) = 0.99
    ... I(0) = 0.01
    ... ''')
    >>> model.start
    {'S': 0.99, 'I': 0.01, 'R': 0.0}
    """
    if not isinstance(text, str):
        raise InputError(f"`parse` takes a model's text, not {text!r:.60}", cure="Read a file with `kermack.load`.")
    return read_model(text, "model", Surroundings(Path(folder)))


def read_model(text: str, file: str, around: Surroundings) -> Model:
    """The Model in `text`, which is the model language or SBML. `file` names it in errors."""
    if text.lstrip("\ufeff \t\r\n").startswith("<"):
        from kermack.formats.sbml import from_sbml

        text, file = from_sbml(text, file), f"{file} (as model text)"
    draft = read_draft(text, file, Path(file).stem, around)
    check_presets(draft)
    model = assemble(draft)
    warn(model.warnings)
    return model


def parse_expression(text: str, origin: str) -> Expr:
    """The one expression in `text`, such as the value in a flag. `origin` names where it came from in an error."""
    line = Line(origin, 0, plain(text).replace("\n", " ").rstrip())
    return Reader(line).stretch()
