import json
import os
import tempfile
from dataclasses import dataclass

import pytest
from hypothesis import settings

from kermack.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.register_profile("long", settings.get_profile("seeded"), max_examples=500)
settings.load_profile("seeded")
os.environ["KERMACK_DEBUG"] = "1"


def pytest_configure(config):
    # The tests compile from nothing, and leave the user's cache alone. Workers share the folder of their parent.
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["KERMACK_CACHE"] = folder.name


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def kermack(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder: `kermack("run", "sir", "--json").json`."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main([str(word) for word in words])
        return Outcome(status, *capsys.readouterr())

    return run
