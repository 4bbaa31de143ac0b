"""The `kermack` command. Each module in `commands` is one command, named after it, with a function `command`."""

import inspect
import io
import os
import pkgutil
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Annotated, Any

import typer

import kermack
from kermack.cli import commands
from kermack.cli.streams import standard_streams
from kermack.errors import InputError, KermackError, KermackWarning, environment_failure, explanation, in_terminal, tell

INTERRUPTED = 130
_ALIASES = {"analyze": "analyse", "help": "--help"}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"kermack {kermack.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Write an epidemic model once; simulate it, analyse it, fit it and compare policies.

    MODEL is a name from `kermack list`, or the path of a file.

    Try: kermack run spanish-flu
    """


def application(only: str = "") -> typer.Typer:
    """The Typer application. With `only` naming a command, the others are not even imported."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback(context_settings={"help_option_names": ["-h", "--help"]})(_root)
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in [only] if only in names else names:
        command = import_module(f"{commands.__name__}.{name}").command
        words = inspect.cleandoc(command.__doc__)
        # The summary is not cut short, and `\b` keeps the example on one line, to be copied.
        register = app.command(name, help=words.replace("\nTry:", "\n\b\nTry:"), short_help=words.partition("\n")[0])
        register(_with_groups_expanded(command))
    return app


def _with_groups_expanded(command: Callable[..., None]) -> Callable[..., None]:
    """`command` as Typer must see it: a parameter whose type is a NamedTuple of flags is replaced by those flags."""
    groups, flat = {}, list[inspect.Parameter]()
    for name, one in inspect.signature(command).parameters.items():
        if hasattr(one.annotation, "_fields"):
            groups[name] = one.annotation
        flat += inspect.signature(groups[name]).parameters.values() if name in groups else [one]

    def expanded(**given: Any) -> None:
        grouped = {name: group(*map(given.pop, group._fields)) for name, group in groups.items()}
        command(**given, **grouped)

    expanded.__signature__ = inspect.Signature([one.replace(kind=one.KEYWORD_ONLY) for one in flat])  # type: ignore[attr-defined]
    expanded.__annotations__ = {one.name: one.annotation for one in flat}
    return expanded


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    tell(f"Warning: {message}")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status: 2 for bad input, 1 for any other failure, 130 after Ctrl-C."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    words[:1] = [_ALIASES.get(word, word) for word in words[:1]]
    with standard_streams(), warnings.catch_warnings(), in_terminal():
        warnings.simplefilter("default", KermackWarning)
        warnings.showwarning = _show_warning
        try:
            status = application(words[0] if words else "")(words, prog_name="kermack", standalone_mode=False)
            sys.stdout.flush()
        except SystemExit as ending:
            return int(ending.code or 0)
        except KeyboardInterrupt:
            return INTERRUPTED
        except Exception as fault:
            return max(map(_told, fault.exceptions if isinstance(fault, ExceptionGroup) else [fault]))
    return status or 0


def _told(fault: Exception) -> int:
    """Tell of a failure, and return its exit status."""
    if hasattr(fault, "show") and hasattr(fault, "exit_code"):  # a mistake in usage, whose class Typer keeps private
        fault.show(usage := io.StringIO())
        tell(usage.getvalue().rstrip())
        return fault.exit_code
    if os.environ.get("KERMACK_DEBUG") and not (isinstance(fault, KermackError) or environment_failure(fault)):
        raise fault
    if not isinstance(fault, BrokenPipeError):  # the reader has all that it wants, as `head` has
        tell(explanation(fault))
    return 2 if isinstance(fault, InputError) else 1
