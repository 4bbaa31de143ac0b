import base64
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from awkward import LARGE, MARKUP
from browser import browser, complaints  # noqa: F401

import kermack as km
from kermack.reporting import report_sections, save_report

PRINTED_WIDTH = 660  # pixels across A4, within the margins
STICKING_OUT = """
const edge = document.body.getBoundingClientRect().right + 1;
return [...document.querySelectorAll('math, img, table, pre')]
    .filter(part => part.getBoundingClientRect().right > edge).map(part => part.textContent.slice(0, 60));
"""


@pytest.fixture(scope="module", params=["small", "large", "markup"])
def made(request, tmp_path_factory):
    """The kind of model, the model, its sections, and a folder."""
    model = (
        km.load("sir-vital") if request.param == "small" else km.parse(LARGE if request.param == "large" else MARKUP)
    )
    return request.param, model, report_sections(model), tmp_path_factory.mktemp("report")


def test_the_page_in_a_browser(made, browser):  # noqa: F811
    kind, model, sections, folder = made
    save_report(folder / "r.html", model, sections)
    browser.get((folder / "r.html").as_uri())
    ask = browser.execute_script
    assert complaints(browser) == []
    assert ask("return performance.getEntriesByType('resource').length") == 0
    assert ask("return document.querySelector('h1').textContent") == browser.title == model.title
    assert ask("return document.querySelectorAll('script, b, i, u, s, em, merror').length") == 0
    assert ask("return [...document.images].filter(image => image.naturalWidth && image.alt).length") >= 3
    assert ask("return [...document.links].every(link => document.getElementById(link.hash.slice(1)))")
    assert (
        ask("return [...document.querySelectorAll('mi')].filter(name => /\\\\[a-z]/i.test(name.textContent)).length")
        == 0
    )
    above, below = ask(
        "return [...document.querySelector('.formula mfrac').children].map(c => c.getBoundingClientRect().y)"
    )
    assert above < below
    if kind == "small":
        assert "=1.667" in "".join(ask("return document.querySelector('#answer p').textContent").split())

    screen = {"width": PRINTED_WIDTH, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    assert ask(STICKING_OUT) == []
    assert base64.b64decode(browser.print_page()).startswith(b"%PDF")
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "screen"})
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen | {"width": 380})
    assert ask("return document.documentElement.scrollWidth") <= 380


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex to compile with")
def test_the_latex_compiles(made):
    kind, model, sections, folder = made
    save_report(folder / "my report.tex", model, sections)
    words = [
        "pdflatex",
        "-draftmode",
        "-no-shell-escape",
        "-interaction=nonstopmode",
        "-halt-on-error",
        "my report.tex",
    ]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]
    too_wide = [float(points) for points in re.findall(r"Overfull \\hbox \(([\d.]+)pt", done.stdout)]
    assert kind == "markup" or max(too_wide, default=0) < 20  # its stand-ins for letters are wider than any estimate


def test_a_run_that_fails_is_told_and_spoils_nothing_else(kermack):
    Path("m.epi").write_text("X' = X^2\nX(0) = 1\nuntil: 5")
    outcome = kermack("report", "m.epi", "--json")
    assert "The course is left out" in outcome.err
    assert {"The model", "The course", "Equilibria"} <= set(outcome.json["sections"])
    assert "The course is left out" in Path("m.html").read_text(encoding="utf-8")


def test_a_fit_and_a_comparison_lead_the_report(kermack):
    Path("m.epi").write_text("X -> : k each as lost\nk = 1\nX(0) = 1000\nuntil: 5")
    Path("d.csv").write_text("t,x\n1,607\n2,368\n3,223\n4,135\n5,82\n")
    words = "--data", "d.csv", "--observe", "X=x", "--estimate", "k", "--base", "k=0.1"
    found = kermack("report", "m.epi", *words, "--json").json
    assert found["sections"][1] == "Fit to data"
    assert found["sections"].index("The course") > 2
    fitted = re.search(r"\nk = ([\d.]+)", Path("m.html").read_text(encoding="utf-8"))
    assert float(fitted[1]) == pytest.approx(0.5, abs=0.005)


def test_a_report_can_add_stochastic_runs(kermack, tmp_path):
    """Without transmission no run is a major outbreak."""
    (tmp_path / "m.epi").write_text("S -> I : b*S*I\nI -> R : I\nb = 0\nS(0) = 50\nI(0) = 1\nuntil: 30")
    outline = kermack("report", "m.epi", "--runs", 20, "--json").json
    assert "Chance" in outline["sections"] and outline["answers"][0].startswith("0% of the runs are a major outbreak")
    assert "20 exact runs with whole people, from seed 0." in (tmp_path / "m.html").read_text(encoding="utf-8")
