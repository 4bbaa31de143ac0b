"""The manual's examples run, page by page, in an empty folder.

Blocks fenced as `epi`, `python` and `sh` are run. One fenced as `output` must be in what the last of those printed.
"""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import kermack as km

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def assert_shown(shown, printed):
    """Each line that a page shows was printed, in that order. `...` stands for anything, and wrapping is ignored."""
    rest = " ".join(printed.split())
    for piece in (" ".join(piece.split()) for piece in re.split(r"\n|\.\.\.", shown)):
        assert piece in rest, f"{piece}\nis not in\n{printed}"
        rest = rest[rest.index(piece) + len(piece) :]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, kermack, tmp_path, capsys):
    if (ROOT / "examples").is_dir():
        shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "docs" / "figures").mkdir(parents=True)
    namespace, printed = {}, ""
    for language, title, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            (tmp_path / title).write_text(text, encoding="utf-8")
        if language == "epi":
            assert km.parse(text).compartments
        elif language == "python":
            exec(compile(text, page.name, "exec"), namespace)  # noqa: S102
            printed = capsys.readouterr().out
        elif language == "output":
            assert_shown(text, printed)
        elif language == "sh":
            printed = ""
            for line in text.replace("\\\n", " ").splitlines():
                if line.startswith("kermack "):
                    outcome = kermack(*shlex.split(line, comments=True)[1:])
                    assert outcome.status == 0, f"{line}\n{outcome.err}"
                    printed += outcome.out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", ["architecture.md", "glossary.md"])
def test_the_paths_that_a_page_names_exist(page):
    paths = re.findall(r"`((?:\w+/)+[\w.]+|\w+\.py)`", (ROOT / "docs" / page).read_text(encoding="utf-8"))
    assert len(paths) > 20
    assert [path for path in paths if not (ROOT / path).exists() and not any((ROOT / "src").rglob(path))] == []


@pytest.mark.parametrize("script", ["write_commands.py", "write_api.py"])
def test_a_generated_page_is_current(script):
    written = runpy.run_path(str(ROOT / "docs" / script))
    assert written["PAGE"].read_text(encoding="utf-8") == written["page"](), f"run docs/{script}"
