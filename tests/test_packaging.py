"""What pip is asked for on each kind of machine."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
ASKED = [
    Requirement(x) for group in (PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()) for x in group
]


def allows(name, version, system="linux", machine="x86_64"):
    where = {"sys_platform": system, "platform_machine": machine, "python_version": "3.11"}
    rules = [rule for rule in ASKED if rule.name == name and (not rule.marker or rule.marker.evaluate(where))]
    return bool(rules) and all(version in rule.specifier for rule in rules)


@pytest.mark.parametrize(
    ("system", "machine", "has_new_llvmlite", "has_roadrunner"),
    [
        ("linux", "x86_64", True, True),
        ("linux", "aarch64", True, False),
        ("darwin", "x86_64", False, True),
        ("darwin", "arm64", True, True),
        ("win32", "AMD64", True, True),
        ("win32", "ARM64", True, False),
    ],
)
def test_only_what_has_a_wheel_is_asked_for(system, machine, has_new_llvmlite, has_roadrunner):
    assert allows("llvmlite", "0.45.1", system, machine)
    assert allows("llvmlite", "0.46.0", system, machine) == has_new_llvmlite
    assert allows("libroadrunner", "2.12", system, machine) == has_roadrunner


def test_every_requirement_has_a_lowest_version_to_try():
    floored = {rule.name for rule in ASKED if any(bound.operator == ">=" for bound in rule.specifier)}
    assert {rule.name for rule in ASKED} - floored == {"kermack"}


@pytest.mark.parametrize(
    ("name", "broken", "sound"),
    [
        ("SALib", "1.5.0", "1.6.0"),
        ("typer", "0.16.0", "0.18.0"),
        ("typer", "0.17.4", "0.18.0"),
        ("sympy", "1.13.3", "1.14.0"),
    ],
)
def test_versions_that_fail_are_ruled_out(name, broken, sound):
    assert allows(name, sound) and not allows(name, broken)
