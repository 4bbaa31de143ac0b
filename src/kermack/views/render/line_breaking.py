"""Line breaking of the LaTeX that we write, by estimated widths in ems; and its conversion to plain text."""

import re

_TOKEN = re.compile(
    r"\\(?:begin|end)\{\w+\*?\}|\\(?:left|right|[bB]ig[lr]?)(?![a-zA-Z])\s*(?:\\[a-zA-Z]+|\\?.)|\\[a-zA-Z]+|\\?.", re.S
)
_OPENS, _CLOSES = re.compile(r"\{|\\left\W|\\begin\{"), re.compile(r"\}|\\right\W|\\end\{")
_SIGNS = {"+", "-", "=", "<", ">", r"\le", r"\ge", r"\leq", r"\geq", r"\approx", r"\wedge", r"\vee"}
_FRACTIONS = (r"\frac", r"\dfrac", r"\tfrac")
_WIDTHS = {" ": 0.0, r"\,": 0.17, r"\quad": 1.0, r"\qquad": 2.0, r"\cdots": 1.2, ",": 0.4, "(": 0.4, ")": 0.4}
_WIDTHS |= dict.fromkeys(_SIGNS | {r"\times"}, 1.25) | dict.fromkeys((r"\exp", r"\log", r"\cos", r"\sin", r"\min"), 1.5)
_WIDTHS |= dict.fromkeys((r"\text", r"\mathrm", r"\mathcal", r"\operatorname", r"\displaystyle"), 0.0)
_PLAIN_TEXT = {r"\,": "*", r"\cdot": "*", r"\times": "*", r"\le": "<=", r"\ge": ">=", r"\approx": "~", r"\infty": "inf"}
_PLAIN_TEXT |= dict.fromkeys(("{", "}", r"\text", r"\mathrm", r"\mathcal", r"\operatorname"), "")

Tree = list["str | Tree"]  # a group keeps its brackets as its first and last items


def width(latex: str) -> float:
    """The estimated width of a formula, in ems."""
    return _width(_parsed(latex))


def terms(latex: str, room: float) -> list[str]:
    """The formula in pieces that each begin at a sign. Brackets and fractions wider than `room` are broken inside."""
    return [_joined(piece) for piece in _split_at_signs(_parsed(latex), room)]


def lines(latex: str, room: float) -> list[str]:
    """The formula broken into lines, each with as many of its `terms` as fit in `room`."""
    filled: list[str] = []
    used = 0.0
    for term in terms(latex, room):
        if filled and used + width(term) <= room:
            filled[-1], used = filled[-1] + term, used + width(term)
        else:
            filled, used = [*filled, term], width(term)
    return filled or [""]


def plain(latex: str) -> str:
    """The formula as plain text, such as `beta*N/(gamma + mu)`."""
    return " ".join(_plain_text(_parsed(latex)).split())


def _plain_text(tree: "str | Tree") -> str:
    if isinstance(tree, str):
        return _PLAIN_TEXT.get(tree, re.sub(r"^\\(left|right)?", "", tree))
    written, items = "", iter(tree)
    for item in items:
        if item in _FRACTIONS:
            above, below = _plain_text(next(items, "")), _plain_text(next(items, ""))
            written += f"{_grouped(above, '[-+]')}/{_grouped(below, '[-+*/]')}"
        elif item in ("_", "^", r"\sqrt"):
            inside = _plain_text(next(items, ""))
            forms = {
                "_": inside if inside.isalnum() and len(inside) < 3 else f"[{inside}]",
                "^": f"^{_grouped(inside, '[+*/ ]')}",
            }
            written += forms.get(str(item), f"sqrt({inside})")
        else:
            written += _plain_text(item)
    return written


def _grouped(text: str, signs: str) -> str:
    return f"({text})" if re.search(signs, text) else text


def _parsed(latex: str) -> Tree:
    """The tokens of the LaTeX, nested by braces, brackets and environments."""
    stack: list[Tree] = [[]]
    for token in _TOKEN.findall(latex):
        if _OPENS.match(token):
            stack.append([])
            stack[-2].append(stack[-1])
        stack[-1].append(token)
        if _CLOSES.match(token) and len(stack) > 1:
            stack.pop()
    return stack[0]


def _joined(tree: "str | Tree") -> str:
    return tree if isinstance(tree, str) else "".join(map(_joined, tree))


def _width(tree: Tree) -> float:
    total, items = 0.0, (item for item in tree if item != " ")
    for item in items:
        if isinstance(item, list):
            total += _matrix_width(item[1:-1]) if str(item[0]).startswith(r"\begin") else _width(item)
        elif item in _FRACTIONS:
            total += 0.3 + max(_width([next(items, "")]), _width([next(items, "")]))
        elif item in ("_", "^"):
            total += 0.72 * _width([next(items, "")])
        elif item not in ("{", "}"):
            total += _WIDTHS.get(item, 0.8 if item.isupper() else 0.54)
    return total


def _matrix_width(tree: Tree) -> float:
    columns: dict[int, float] = {}
    cell: Tree = []
    column = 0
    for item in [*tree, "\\\\"]:
        if item in ("&", "\\\\"):
            columns[column] = max(columns.get(column, 0.0), _width(cell))
            column, cell = column + 1 if item == "&" else 0, []
        else:
            cell.append(item)
    return sum(columns.values()) + len(columns)


def _split_at_signs(tree: Tree, room: float) -> list[Tree]:
    """The terms of a formula, split before each binary sign, and further where one is wider than `room`."""
    pieces: list[Tree] = [[]]
    for item in tree:
        before = next((other for other in reversed(pieces[-1]) if other != " "), "+")
        if isinstance(item, str) and item in _SIGNS and not (isinstance(before, str) and before in {*_SIGNS, "^", "_"}):
            pieces.append([])
        pieces[-1].append(item)
    return [
        part for piece in pieces if piece for part in (_split_term(piece, room) if _width(piece) > room else [piece])
    ]


def _split_term(term: Tree, room: float) -> list[Tree]:
    """The pieces of a term that is too wide, cut inside its widest brackets or between its factors."""
    pieces: list[Tree] = [[]]
    rest = list(term)
    while rest:
        item = rest.pop(0)
        if item in _FRACTIONS and len(rest) > 1 and _width([item, *rest[:2]]) > room:
            above, below = rest.pop(0), rest.pop(0)
            opened = _split_in_brackets(r"\bigl[", list(above[1:-1]), r"\bigr]", room)
            opened += _split_in_brackets(r"\big/\bigl[", list(below[1:-1]), r"\bigr]", room)
        elif isinstance(item, list) and item[0] == r"\left(" and _width(item) > room / 2:
            opened = _split_in_brackets(r"\bigl(", item[1:-1], r"\bigr)", room)
        else:
            pieces += [[]] if item == r"\," and _width(pieces[-1]) > room / 4 else []
            pieces[-1].append(item)
            continue
        pieces[-1:] = [pieces[-1] + opened[0], *opened[1:]]
    return pieces


def _split_in_brackets(opening: str, inside: Tree, closing: str, room: float) -> list[Tree]:
    pieces = _split_at_signs(inside, room - 2) or [[]]
    pieces[0].insert(0, opening)
    pieces[-1].append(closing)
    return pieces
