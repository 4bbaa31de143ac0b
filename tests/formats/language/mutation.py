"""Sound model texts, damaged at random. Reading one may fail only with an InputError."""

import re
import warnings

import kermack as km
from kermack.formats.loading import CATALOGUE
from kermack.simulation.lowering import lower

TABLES = {"c.csv": "g,u,v\nu,1,2\nv,3,4\n", "n.csv": "g,n\nu,10\nv,20\n", "k.csv": "t,k\n0,1\n2,3\n"}
OWN = [
    """start: 2020-01-01
groups g: u, v
groups h: 1 to 3
C[g, g] = table("c.csv")
N[g] = table("n.csv")
S[g, h] -> I[g, h] : k*S[g, h]*sum(C[g, b]*I[b, *]/N[b] for b in g) as cases
I[g, h] -> I[g, h+1] : if(g == u, h, 2) each
I[g, h] -> R after w[g]
w[g] = 1, 2
k = series("k.csv", "k", "linear")
S[g, h](0) = N[g]
at 2020-02-01: S[x, h] -> R : 1 for x in [u]
when I[g, *] > 1: N[g] = 2
cost care: N[g] per cases[g, *]
infected: I[g, h]
[more]
C[u, v] = 3""",
    """signed: X
X' = -k*X(t - tau) + floor(Y)
history X: cos(t)
2*Y + Z -> Z + 3*W : Y*Z as made
Y -> Z : k*during(1, 2) each
W, Z -> : k each
stages W -> : n
Z -> Y after tau
every 2 from 1 until 9: -> Z : 1; k = k/2
discount: k
new: made
n = 2 in [1, inf]
k = 1
tau = 2""",
    """ages a: 0 to top in 8 cells
groups g: u, v
-> S[g, 0] : 1
S[g, a] -> I[a] : S[g, a]*integral(K[a, b]*I[b] for b in a) as cases
I[end] -> R
K[a, b] = if(1 < a < 2, b, exp(-a)) for b in a
at 1: S[g, a] -> R : (a < 1) each
S[g, a](0) = a > 2
top = 4""",
]
_PIECE = re.compile(r'"[^"\n]*"|\w+|->|\s+|.')
_ODD = [
    "0",
    "-1",
    "1e307",
    "1e-320",
    "0.5",
    "inf",
    "t",
    "pi",
    "(0)",
    "[*]",
    "[]",
    "[0]",
    "[end]",
    "^",
    "'",
    '"',
    "\0",
    "²",
]
_ODD += [
    "\n",
    "\n ",
    "(t - 1)",
    "^1e307",
    "/0",
    "9" * 30,
    "sum",
    "integral",
    '"u"',
    'table("c.csv")',
    "2020-02-30",
    "==",
]


def sound_texts():
    short = [re.sub("#.*", "", file.read_text(encoding="utf-8")) for file in sorted(CATALOGUE.glob("*.epi"))]
    return OWN * 20 + [re.sub(r"(?m)^(ages .* to \w+).*", r"\1 in 8 cells", text) for text in short]


def damaged(texts, random):
    pieces, other = (_PIECE.findall(random.choice(texts)) for _ in range(2))
    for _ in range(random.choice([1, 1, 1, 2, 3])):
        at = random.choice([i for i, piece in enumerate(pieces) if piece != " "] or [0])
        alike = [piece for piece in pieces if piece.isidentifier()] or ["x"]
        first = random.randrange(len(other))
        line = "\n" + random.choice("".join(random.choice([pieces, other])).split("\n")) + "\n"
        new = [[], [random.choice(_ODD)], [random.choice(alike)], [random.choice(alike)], other[first : first + 3]]
        if random.random() < 0.15:
            pieces.insert(random.choice([0, len(pieces)]), line)
        else:
            pieces[at : at + random.choice([0, 1, 1, 1, 3])] = random.choice(new)
    return "".join(pieces)


def is_read(text, folder):
    """Whether the text is still a model, presets included."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", km.KermackWarning)
            model = km.parse(text, folder=folder)
            for name in list(model.presets)[:1]:
                model.preset(name)
    except km.InputError as error:
        return not str(error)
    known = {"t", *model.constants, *model.compartments, *model.definitions}
    assert all(expr.names <= known for expr in model.expressions())
    lower(model)
    return True
