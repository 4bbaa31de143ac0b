"""Writes docs/catalogue.md from the models that ship with Kermack. Run it after changing one of them."""

import re
from pathlib import Path

import kermack as km
from kermack.analysis.r0.reproduction_number import r0_number
from kermack.formats.loading import catalogue_names
from kermack.views import labelling
from kermack.views.render.output import readable

PAGE = Path(__file__).with_name("catalogue.md")
OPENING = """# The catalogue

<!-- Written by docs/write_catalogue.py. Change the models, not this page. -->

These {count} models ship with Kermack, and every command takes their names. `kermack list WORD` finds those that speak
of a word, and `kermack show NAME` gives a model's diagram, equations and values. To start a model of your own from one:

```sh
kermack show seir --out mine.epi
kermack run mine.epi
```

R0 is given to three digits, for the model's own values and for each preset. A dash stands where there is none;
`kermack analyse` says why."""


def r0(model):
    value = r0_number(model).value
    return "-" if value is None else readable(value, 3)


def prose(text):
    return re.sub(r"([*|<\[_])", r"\\\1", " ".join(text.split()))


def flows(model):
    """The lines of the model's body that say who moves where, as they were typed."""
    places = [flow.place for flow in model.flows if flow.place]
    return "\n".join(dict.fromkeys(place.text.strip() for place in sorted(places, key=lambda place: place.line)))


def entry(model):
    parts = [
        f"## {model.name}",
        f"**{prose(model.title)}.** {labelling.credit(model)}".strip(),
        prose(model.description),
    ]
    parts.append(f"```text\n{flows(model)}\n```")
    if model.presets:
        rows = [f"| `{name}` | {r0(model.preset(name))} | {prose(text)} |" for name, text in model.presets.items()]
        parts.append("\n".join(["| preset | R0 | |", "|---|--:|---|", *rows]))
    return "\n\n".join(filter(None, parts))


def page():
    models = [km.load(name) for name in catalogue_names()]
    rows = [f"| [`{m.name}`](#{m.name}) | {prose(m.title)} | {m.time_unit} | {r0(m)} |" for m in models]
    table = "\n".join(["| name | model | time | R0 |", "|---|---|---|--:|", *rows])
    return "\n\n".join([OPENING.format(count=len(models)), table, *map(entry, models)]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
