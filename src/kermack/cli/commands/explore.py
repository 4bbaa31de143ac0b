"""`kermack explore`."""

import contextlib
import threading
import warnings
from typing import Annotated

import typer

from kermack.cli.options import CommonFlags
from kermack.errors import KermackWarning


def command(
    model: Annotated[str, typer.Argument(metavar="[MODEL]", help="A catalogue name or a file to open with.")] = "sir",
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="The port; 0 takes any free one.")] = 0,
    browser: Annotated[bool, typer.Option("--open/--no-open", help="Whether to open the page in your browser.")] = True,
    *,
    common: CommonFlags,
) -> None:
    """Move sliders and watch a model answer, on a page served to this machine alone.

    Try: kermack explore sir-vital
    """
    import webbrowser

    from kermack.cli.explorer.handlers import Handlers
    from kermack.cli.explorer.server import Server
    from kermack.views.render.output import print_json

    with Server(Handlers(common.open(model)), port) as server, contextlib.suppress(KeyboardInterrupt):
        warnings.simplefilter("ignore", KermackWarning)  # the page shows them
        if common.json:
            print_json({"url": server.url})
            print(end="", flush=True)
        else:
            print(f"Kermack is at {server.url}\nPress Ctrl-C to stop.", flush=True)
        if browser and not common.json:  # in a thread, as a browser in the terminal holds the call until it closes
            threading.Thread(target=webbrowser.open, args=[server.url], daemon=True).start()
        server.serve_forever()
