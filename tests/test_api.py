"""The public interface documents itself, and the source keeps the rules of CONTRIBUTING.md that can be checked."""

import ast
import doctest
import inspect
import re
import runpy
import subprocess
import sys
import typing
from collections import Counter
from pathlib import Path

import pytest

import kermack as km
from kermack.display import Displayed

SOURCE = Path(km.__file__).parent
REFERENCE = runpy.run_path(str(Path(__file__).parent.parent / "docs" / "write_api.py"))
sections, entries = REFERENCE["sections"], REFERENCE["entries"]
PUBLIC = {name: getattr(km, name) for name in km.__all__}
FUNCTIONS = {name: value for name, value in PUBLIC.items() if inspect.isfunction(value)}
CLASSES = {name: value for name, value in PUBLIC.items() if inspect.isclass(value)}
METHODS = {m.__qualname__: m for cls in (Displayed, *CLASSES.values()) for m in REFERENCE["methods"](cls)}
TREES = {path.relative_to(SOURCE): ast.parse(path.read_text(encoding="utf-8")) for path in SOURCE.rglob("*.py")}


@pytest.mark.parametrize("name", FUNCTIONS | METHODS)
def test_the_docstring_gives_every_argument_and_no_other(name):
    function = (FUNCTIONS | METHODS)[name]
    told = entries(sections(function).get("Parameters", ""))
    documented = {one.strip("* ") for names, _, _ in told for one in names.split(",")}
    assert documented == set(inspect.signature(function).parameters) - {"self"}
    assert all(description for _, _, description in told)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_an_example_and_returns_public_types(name):
    assert sections(FUNCTIONS[name]).keys() >= {"Returns", "Examples"}
    returned = inspect.signature(FUNCTIONS[name]).return_annotation
    assert set(typing.get_args(returned) or [returned]) <= {str, *CLASSES.values()}


@pytest.mark.parametrize("name", [name for name, thing in (PUBLIC | METHODS).items() if ">>>" in (thing.__doc__ or "")])
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc((PUBLIC | METHODS)[name]), {}, name, None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example).failed == 0


@pytest.mark.parametrize(
    "name", [n for n, f in FUNCTIONS.items() if "model" in inspect.signature(f).parameters and n != "load"]
)
def test_a_name_in_place_of_a_model_is_explained(name):
    needed = [p for p in inspect.signature(FUNCTIONS[name]).parameters.values() if p.default is p.empty]
    with pytest.raises(km.InputError, match=f"`{name}` takes a Model"):
        FUNCTIONS[name](**{p.name: "sir" for p in needed})


def test_type_checkers_see_the_same_names():
    [block] = [node for node in TREES[Path("__init__.py")].body if isinstance(node, ast.If)]
    assert sorted(alias.asname for line in block.body for alias in line.names) == sorted(km.__all__)


def test_no_class_name_is_defined_twice():
    names = Counter(node.name for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def flags_outside_argument(node):
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    if is_docstring or (isinstance(node, ast.Call) and getattr(node.func, "id", "") == "argument"):
        return
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield from re.findall(r"(?<![\w<!-])--[a-z]+", node.value)
    for child in ast.iter_child_nodes(node):
        yield from flags_outside_argument(child)


def test_the_library_names_a_flag_only_beside_its_python_argument():
    library = {path: tree for path, tree in TREES.items() if path.parts[0] not in ("cli", "views")}
    assert [(str(path), flag) for path, tree in library.items() for flag in flags_outside_argument(tree)] == []


def test_a_cure_names_the_argument_in_python_and_the_flag_in_the_terminal(kermack):
    assert "--base none" in kermack("sensitivity", "flu-campaign", "--outcome", "averted").err
    with pytest.raises(km.InputError, match=r"base=.none.") as refusal:
        km.sensitivity(km.load("flu-campaign"), "averted")
    assert "--" not in str(refusal.value)


def test_help_imports_no_heavy_library():
    script = "import sys; from kermack.cli import main; main(['--help']); print(*sys.modules, file=sys.stderr)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stderr.split()
    assert "typer" in loaded
    assert {"numpy", "scipy", "sympy", "pandas", "matplotlib", "llvmlite"}.isdisjoint(loaded)
