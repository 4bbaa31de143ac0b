"""Every command's words, table, figure and page."""

import pandas as pd
import pytest

import kermack as km
from kermack.policy.appraisal import appraise
from kermack.reporting import policy_sections

BASE = ("flu-campaign", "--base", "none")


@pytest.mark.parametrize(
    ("words", "told", "column"),
    [
        (("compare", *BASE, "--scenario", "=<b>$1_$2: start=2"), "dominated by", "status"),
        (("compare", *BASE, "--across", "season-2009"), "season-2009", "setting"),
        (("decide", *BASE, "--vary", "doses=0:2e4,stop=10:20"), "is highest", "net_benefit"),
        (("sensitivity", *BASE, "--vary", "price,visit", "--method", "sobol", "--runs", 500), "`visit`", "total"),
        (("uncertainty", *BASE, "--vary", "price=20:70", "--runs", 50), "Chance of being best", "return_ratio"),
        (("search", *BASE, "--vary", "price=0:98", "--where", "return_ratio > 1", "--runs", 100), "50 of 100", "price"),
    ],
)
def test_a_command_writes_its_table_and_page(kermack, tmp_path, words, told, column):
    outcome = kermack(*words, "--out", "a.csv", "--report", "a.html")
    assert outcome.status == 0 and told in " ".join(outcome.out.split())
    assert column in pd.read_csv(tmp_path / "a.csv") and "\n=" not in (tmp_path / "a.csv").read_text()
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "<figure" in page and "<b>$" not in page


def test_a_report_finds_the_base_and_the_lever_by_itself():
    summaries = [section.summary[0] for section in policy_sections(km.load("flu-campaign"))]
    assert "5,300" in summaries[0] and "12,708" in summaries[1] and "`beta`" in summaries[2]
    assert appraise(km.load("sir")) is None
