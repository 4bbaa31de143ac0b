"""`kermack convert`."""

from pathlib import Path
from typing import Annotated

import typer

from kermack.cli.delivery import Delivery
from kermack.cli.options import CommonFlags, ModelName
from kermack.errors import InputError, warn
from kermack.text import printable


def command(
    name: ModelName,
    target: Annotated[Path | None, typer.Argument(metavar="FILE", help="The same as --out.")] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="Write to a .epi, .xml or .sbml file.")
    ] = None,
    *,
    common: CommonFlags,
) -> None:
    """Turn SBML into model text, or model text into SBML.

    Without a file to write, the other format is printed.

    Try: kermack convert sir -o sir.xml
    """
    from kermack.files import write_text
    from kermack.formats.sbml import left_out, to_sbml
    from kermack.formats.writing import model_text, save_model
    from kermack.model.draining import draining_flows
    from kermack.views.render.destinations import check_destination
    from kermack.views.render.output import print_json

    if out and target:
        raise InputError("the file to write is named twice")
    out = out or target
    check_destination(out, "model", (".epi", ".xml", ".sbml"))
    model = common.open(name)
    as_sbml = out.suffix.lower() != ".epi" if out else Path(name).suffix.lower() not in (".xml", ".sbml")
    text, warnings = to_sbml(model) if as_sbml else model_text(model), []
    if as_sbml and (lost := left_out(model)):
        warnings.append(f"SBML has no place for the model's {', '.join(lost)}, so they are left out.")
    if as_sbml and (drained := draining_flows(model)):
        warnings.append(
            f"Kermack stops the flows out of {', '.join(drained)} at zero. Other tools let them go on below."
        )
    warn(warnings)
    delivery = Delivery(common.json)
    if out:
        with delivery.saving(str(out)):
            write_text(out, text) if as_sbml else save_model(model, out)
    with delivery.showing():
        if common.json:
            file = str(out) if delivery.saved else None
            print_json({"format": "sbml" if as_sbml else "epi", "text": text, "file": file, "warnings": warnings})
        elif out:
            delivery.tell_saved()
        else:
            print(printable(text.expandtabs(4)).rstrip("\n"))
