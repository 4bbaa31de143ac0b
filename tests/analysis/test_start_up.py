"""What the command `analyse` loads, and what it says where the algebra gives up."""

import json
import subprocess
import sys

from kermack.cli import main


def test_a_proof_does_not_import_scipys_optimisers():
    script = """if True:
        import sys, kermack as km
        assert km.analyse(km.load("seir-vital")).equilibria[-1].globally.status == "proved"
        assert "highspy" in sys.modules and "scipy.optimize" not in sys.modules"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_bound_that_was_not_found_is_not_denied(tmp_path, capsys):
    (path := tmp_path / "inflow.epi").write_text("-> X : 1\nX -> : X\nX(0) = 0")
    assert main(["analyse", str(path), "--numeric", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["well_posed"]["bounded"] is None
