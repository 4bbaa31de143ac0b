"""Writes commands.md from the commands' own help."""

import inspect
from pathlib import Path

import typer

from kermack.cli import application

PAGE = Path(__file__).with_name("commands.md")
SHARED = {"--preset", "--set", "--json"}
OPENING = """# Commands

<!-- Written by docs/write_commands.py. -->

`MODEL` is a name from the [catalogue](catalogue.md), or the path of a [model file](language.md) or of [SBML](sbml.md).
These flags go with every command that takes one:

| flag | does |
|---|---|
| `--preset NAME` | lays a preset on top; repeatable |
| `--set NAME=VALUE` | changes a parameter or a start such as `I(0)`, after the presets; repeatable |
| `--json` | makes standard output one strict JSON value. Warnings and progress go to standard error |

A value may be an expression. Status 2 is bad input or a file that cannot be written, 1 a computation or a machine that
failed, and 130 follows Ctrl-C. Files are written whole or not at all. If one fails, the result is still shown and the
others are still written. Redirected output is UTF-8. Control characters in your text are shown as spaces.
"""


def _row(option):
    value = "" if option.is_flag else f" {option.metavar or option.name.upper()}"
    is_told = option.default in (None, False, "", ()) or "unless given" in (option.help or "")
    default = "" if is_told else f" Default: {option.default}."
    cells = f"`{', '.join(option.opts + option.secondary_opts)}{value}`", f"{option.help or ''}{default}"
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def page():
    parts = [OPENING]
    for name, command in typer.main.get_command(application()).commands.items():
        arguments = [x.metavar or x.name.upper() for x in command.params if x.param_type_name == "argument"]
        options = [x for x in command.params if x.param_type_name == "option" and not x.hidden]
        rows = [_row(option) for option in options if SHARED.isdisjoint(option.opts)]
        told = inspect.cleandoc(command.help).replace("\b\n", "")
        parts.append(f"## {name}\n\n`{' '.join(['kermack', name, *arguments])}`\n\n{told}\n")
        if rows:
            parts.append("\n".join(["| flag | does |", "|---|---|", *rows]) + "\n")
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
