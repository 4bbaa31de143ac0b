"""The options for reading data, as messages name them."""

from kermack.errors import argument
from kermack.formats.data.numbers import as_number

_IN_TERMINAL = {"since": "from", "add": "sum"}


def option(name: str, value: str | bool | None = None) -> str:
    """A field of `ReadOptions`, perhaps with a value, as an argument of `fit` or, in the terminal, as its flag."""
    word = _IN_TERMINAL.get(name, name)
    if not isinstance(value, str):
        return argument(f"`{name}`" if value is None else f"`{name}={value}`", f"--{word}")
    return argument(f"`{name}={value!r}`" if as_number(value) is None else f"`{name}={value}`", f"--{word} {value}")


def decimal_cure() -> str:
    """The cure for a number such as 1.234, which may have a decimal point or a separator of thousands."""
    choices = argument("`decimal='.'` or `decimal=','`", "`--decimal .` or `--decimal ,`")
    return f"Say which with {choices}."
