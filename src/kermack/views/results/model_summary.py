"""The view of a model: its diagram, equations and values."""

from dataclasses import dataclass
from typing import Any

from kermack.errors import argument
from kermack.expressions import Expr, Name, to_text
from kermack.formats.language.indices import split_name
from kermack.formats.writing import model_text, save_model
from kermack.model import Model, roles, start_name
from kermack.model.parts import by_family
from kermack.views import diagram, labelling
from kermack.views.render.blocks import (
    BLANK,
    Block,
    Formula,
    Heading,
    Listing,
    Math,
    Paragraph,
    Picture,
    Section,
    Table,
    TerminalBlock,
    Text,
    TextTable,
)
from kermack.views.render.latex import formula_latex, with_signs
from kermack.views.render.math import decimal, tex
from kermack.views.render.output import readable
from kermack.views.render.words import listed, plural, title_of
from kermack.views.results import model_equations
from kermack.views.results.catalogue import entry_json
from kermack.views.view import View

_MOST_OF_A_FAMILY = 12
_MOST_VALUES = 100
_MOST_LINES_OF_TEXT = 400


@dataclass(frozen=True)
class _Entry:
    """A row of the table of values. `formula` is how the value was given, where that is not a plain number."""

    name: str
    value: float | str
    meaning: str
    formula: Expr | None = None


def model_json(model: Model) -> dict[str, Any]:
    def constant(name: str) -> dict[str, Any]:
        own = model.constants[name]
        limits = {"low": own.low, "high": own.high}
        return {"value": model.values[name], "formula": to_text(own.value), "description": own.description, **limits}

    return entry_json(model) | {
        "unit": model.unit or None,
        "until": model.until,
        "infected": model.shown_for(model.infected),
        "hosts": [labelling.host_json(model, host) for host in model.hosts],
        "groups": dict(model.groups),
        "text": model_text(model),
        "equations": [" = ".join(line.as_text()) for line in model_equations.equations(model)],
        "latex": equations_latex(model),
        "flows": [{"source": one.source, "target": one.target, "rate": one.rate} for one in diagram.arrows(model)],
        "parameters": {name: constant(name) for name in model.parameters},
        "start": model.gathered(model.start),
    }


def equations_latex(model: Model) -> str:
    """The model's equations as an `align*` of amsmath."""
    return with_signs(formula_latex(Formula([line.as_tex() for line in model_equations.equations(model)])))


def model_blocks(model: Model) -> list[TerminalBlock]:
    """A model in the terminal: its diagram, equations, values and presets."""
    lines, more = _equations(model)
    sides = [line.as_text() for line in lines]
    indent = min(24, max((len(left) for left, _ in sides), default=0))
    entries = [*_parameters(model), *_starts(model)]
    rows = [[e.name, e.value if isinstance(e.value, str) else _exactly(e.value), e.meaning] for e in entries]
    presets = TextTable(["--preset", ""], list(model.presets.items()), left=2)
    return [
        Paragraph(title_of(model), style="bold"),
        *map(Paragraph, filter(None, (labelling.credit(model), " ".join(model.description.split())))),
        *diagram.diagram_blocks(model),
        BLANK,
        *(Paragraph(f"{left:>{indent}} = {right}") for left, right in sides),
        BLANK,
        *map(Paragraph, (*more, *model_equations.events(model), *model_equations.remarks(model), *_roles(model))),
        BLANK,
        TextTable(["", "", ""], rows, left=3),
        *((BLANK, presets) if model.presets else ()),
    ]


def model_section(model: Model) -> Section:
    """The section that opens a report, with the model's diagram, equations and values."""
    blocks: list[Block] = [Paragraph(" ".join(model.description.split()))] if model.description else []
    why = diagram.obstacle(model)
    blocks.append(Paragraph(why) if why else Picture(diagram.diagram_figure(model), diagram.caption(model)))
    lines, more = _equations(model)
    blocks += [Heading("Equations"), Formula([line.as_tex() for line in lines])]
    if sentences := [*more, *model_equations.remarks(model), *_roles(model)]:
        blocks.append(Paragraph(" ".join(sentences)))
    if events := model_equations.events(model):
        blocks += [Heading("Events"), Listing("\n".join(events))]
    blocks.append(Heading("Values"))
    if parameters := _parameters(model):
        blocks += [_table("Parameter", parameters), *_matrices(model)]
    return Section("The model", [*blocks, *_start_blocks(model)])


def text_section(model: Model) -> Section:
    """The section that closes a report, with the model's own text."""
    lines = model_text(model).rstrip().splitlines()
    left_out = len(lines) - _MOST_LINES_OF_TEXT
    blocks: list[Block] = [Listing("\n".join(line[:1000] for line in lines[:_MOST_LINES_OF_TEXT]))]
    if left_out > 0:
        blocks.append(Paragraph(f"{left_out:,} more lines are left out."))
    else:
        blocks.insert(0, Paragraph("Saved as a `.epi` file, this is the model of this report."))
    return Section("The model's text", blocks)


def _equations(model: Model) -> tuple[list[model_equations.EquationLine], list[str]]:
    lines = model_equations.equations(model)
    left_out = len(lines) - model_equations.MOST_LINES
    everything = argument("`model.to_dict()['latex']`", "`kermack show --latex`")
    notes = [f"{left_out:,} more are left out; {everything} gives all."] if left_out > 0 else []
    return lines[: model_equations.MOST_LINES], notes


def _roles(model: Model) -> list[str]:
    sentences = [f"Time is in {plural(model.time_unit)}."] if model.time_unit else []
    if infected := roles.infected(model):
        new = labelling.infection_routes(model)
        sentences.append(f"The infected are in {listed(f'`{name}`' for name in infected)}.")
        sentences += [f"New infections are {listed(f'`{flow}`' for flow in new)}."] if new else []
    return [*sentences, *filter(None, [labelling.hosts_sentence(model)])]


def _parameters(model: Model) -> list[_Entry]:
    entries = []
    for stem, names in by_family(name for name in model.parameters if not name.endswith("(0)")).items():
        if len(names) > _MOST_OF_A_FAMILY:
            values = [model.values[name] for name in names]
            span = f"{readable(min(values))} to {readable(max(values))}"
            entries.append(
                _Entry(stem, span, f"{len(names):,} values. {labelling.meaning(model, names[0])}".strip(" ."))
            )
        else:
            entries += [
                _Entry(n, model.values[n], labelling.meaning(model, n), model.parameters[n].value) for n in names
            ]
    more = len(entries) - _MOST_VALUES
    return entries[:_MOST_VALUES] + ([_Entry("", "", f"and {more:,} more")] if more > 0 else [])


def _starts(model: Model) -> list[_Entry]:
    state = model.gathered(model.start)
    names = model.shown if len(model.shown) <= _MOST_OF_A_FAMILY else model.overview[:_MOST_VALUES]
    formulas = {name: model.starts[name].value for name in names if name in model.starts}
    return [_Entry(start_name(name), state[name], labelling.meaning(model, name), formulas.get(name)) for name in names]


def _start_blocks(model: Model) -> list[Block]:
    starts = _starts(model)
    informative = [entry for entry in starts if entry.value or entry.meaning or (entry.formula and entry.formula.names)]
    if not informative or len(starts) - len(informative) < 3:
        return [_table("Start", starts)]
    return [_table("Start", informative), Paragraph("The other compartments start empty.")]


def _exactly(value: float) -> str:
    """A value as text: with all its digits if it was typed, and rounded if it was computed."""
    is_short = float(f"{value:.8g}") == value and value != round(value)
    return f"{value:,.8g}" if is_short else readable(value)


def _table(title: str, entries: list[_Entry]) -> Table:
    def value(entry: _Entry) -> Text:
        if isinstance(entry.value, str):
            return entry.value
        number, formula = decimal(_exactly(entry.value)), entry.formula
        is_plain = formula is None or (not formula.names and to_text(formula).strip("-0123456789.e") == "")
        return Math(number if is_plain or len(to_text(formula or Name(""))) > 60 else f"{tex(formula)} = {number}")

    rows = [[Math(tex(entry.name)) if entry.name else "", value(entry), entry.meaning] for entry in entries]
    columns = 3 if any(entry.meaning for entry in entries) else 2
    return Table([title, "Value", "Meaning"][:columns], [row[:columns] for row in rows])


def _matrices(model: Model) -> list[Table]:
    """Tables of the parameters with two indices that were too many to list, where they fit across a page."""
    tables = []
    for stem, names in by_family(model.parameters).items():
        pairs = {split_name(name)[1]: model.values[name] for name in names}
        if len(names) > _MOST_OF_A_FAMILY and all(len(pair) == 2 for pair in pairs):
            down, across = (list(dict.fromkeys(pair[i] for pair in pairs)) for i in (0, 1))
            if len(across) <= 10 and len(down) <= 30:
                rows: list[list[Any]] = [[row, *(pairs.get((row, column)) for column in across)] for row in down]
                tables.append(
                    Table(["", *across], rows, f"`{stem}`: the first index runs down, and the second across.")
                )
    return tables


VIEW = View(
    title="The model",
    json=model_json,
    blocks=model_blocks,
    figure=diagram.diagram_figure,
    report=model_section,
    notebook=lambda model: [Heading(title_of(model)), *model_section(model).blocks],
    files={"save": save_model},
)
