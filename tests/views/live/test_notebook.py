import pickle
from pathlib import Path

import pytest

import kermack as km

TUTORIAL = Path(__file__).parents[3] / "examples" / "tutorial.ipynb"


def test_the_tutorial_runs_in_a_kernel_and_each_result_shows_itself(tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):  # so that no kernel of the user's own is chosen
        monkeypatch.setenv(name, str(tmp_path))
    notebook = nbformat.read(TUTORIAL, 4)
    nbclient.execute(notebook, cwd=str(tmp_path))
    shown = {}
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            assert output.output_type != "error", output.evalue
            shown[cell.source.splitlines()[-1]] = output.get("data", {}).get("text/html", "")
    assert "<math" in shown["model"] and "<math" in shown["analysis"]
    assert all("<img" in shown[name] for name in ("model", "path", "fit", "comparison"))


def test_a_users_text_stays_text_after_pickling():
    model = km.parse("title: <script>x</script>\nS -> I : b*S*I\nb = 1  # <script>\nS(0) = 1  # <script>\nI(0) = 0.1")
    for thing in (model, km.simulate(model), km.ensemble(model.set({"S(0)": 9, "I(0)": 1}), runs=5, seed=1)):
        page = pickle.loads(pickle.dumps(thing))._repr_html_()
        assert "<img" in page and "<script" not in page
