"""Every example in the manual runs, page by page, in an empty folder."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import kermack as km

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, kermack, tmp_path):
    if (ROOT / "examples").is_dir():
        shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "docs" / "figures").mkdir(parents=True)
    namespace = {}
    for language, title, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            (tmp_path / title).write_text(text, encoding="utf-8")
        if language == "epi":
            assert km.parse(text).compartments
        elif language == "python":
            exec(compile(text, page.name, "exec"), namespace)  # noqa: S102
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                if line.startswith("kermack "):
                    outcome = kermack(*shlex.split(line, comments=True)[1:])
                    assert outcome.status == 0, f"{line}\n{outcome.err}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_page_of_commands_is_current():
    written = runpy.run_path(str(ROOT / "docs" / "write_commands.py"))
    assert written["PAGE"].read_text(encoding="utf-8") == written["page"](), "run docs/write_commands.py"
