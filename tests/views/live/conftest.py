import threading
from contextlib import contextmanager

import pytest

import kermack as km
from kermack.cli.explorer.handlers import Handlers
from kermack.cli.explorer.server import Server


@contextmanager
def _serving(model):
    with Server(Handlers(km.load(model))) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def serving():
    """`with serving("sir") as server:` is the live page, on a free port of loopback."""
    return _serving
