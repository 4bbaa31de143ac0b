"""Writes api.md from the NumPy-style docstrings of the public names."""

import inspect
import re
from pathlib import Path

import kermack as km
from kermack.display import Displayed

PAGE = Path(__file__).with_name("api.md")
OPENING = """# API reference

<!-- Written by docs/write_api.py. -->

Every name here is in `kermack`, and `help()` gives the same text. [Python](python.md) is the overview.
"""
SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
ENTRY = re.compile(r"^(\S.*)\n?((?: +.*\n?|\n)*)", re.MULTILINE)


def sections(thing):
    """A docstring's opening text under the key "", and each of its sections under its title."""
    opening, *rest = SECTION.split(inspect.getdoc(thing) or "")
    return {"": opening.strip()} | {title: text.strip() for title, text in zip(rest[::2], rest[1::2], strict=True)}


def entries(text):
    """The `name : type` lines of a section, as (name, type, description)."""
    found = [(*head.partition(" : ")[::2], " ".join(body.split())) for head, body in ENTRY.findall(text)]
    return [(name.strip(), kind.strip(), told) for name, kind, told in found]


def methods(cls):
    """The methods that a class documents: its exports, and those with a `Parameters` or a `Returns` section."""
    shared = vars(Displayed) if cls is not Displayed else {}
    return [
        method
        for name, method in inspect.getmembers(cls, inspect.isfunction)
        if name not in shared and (name.startswith("to_") or sections(method).keys() & {"Parameters", "Returns"})
    ]


def _signature(name, function):
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    return f"`{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}`"


def _body(thing):
    for title, text in sections(thing).items():
        if title == "Examples":
            yield f"```pycon\n{text}\n```"
        elif title in ("", "Notes", "References"):
            yield text
        else:
            rows = (
                f"- `{name}`{f' ({kind})' if kind else ''}{f': {told}' if told else ''}"
                for name, kind, told in entries(text)
            )
            yield "\n".join([f"**{title}**", "", *rows])


def _methods(cls, prefix):
    for method in methods(cls):
        name = f"{prefix}.{method.__name__}"
        yield from (f"#### {name}", _signature(name, method), *_body(method))


def page():
    public = {name: getattr(km, name) for name in km.__all__}
    parts = [OPENING.strip(), "## Functions"]
    for name, function in public.items():
        if inspect.isfunction(function):
            parts += [f"### {name}", _signature(name, function), *_body(function)]
    parts += ["## What models and results share", *_methods(Displayed, "result"), "## Classes"]
    for name, cls in public.items():
        if inspect.isclass(cls):
            parts += [f"### {name}", *_body(cls), *_methods(cls, name)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
