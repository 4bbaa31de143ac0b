"""The ways of writing one model that must all give the same answers."""

import re
import string

import sympy as sp

FORMS = ("flows", "equations", "multiplied out")


class Spelling:
    """A drawn model as text: renamed, reordered, in one of FORMS, and in other units of size and time.

    An amount x of the drawn model is `size*x` here, and its time t is `time*t`.
    """

    def __init__(self, drawn, random, eliminated=None):
        """`eliminated` maps a compartment to the expression that stands for it, in place of its equation."""
        self.drawn, self.random, self.eliminated = drawn, random, eliminated or {}
        has_stay = any(flow.stay for flow in drawn.flows)
        self.form = "flows" if has_stay else random.choice(FORMS[bool(eliminated) :])
        self.size, self.time = random.choice([1, 1, 1e-3, 1e3, 1e7]), random.choice([1, 1, 1 / 365, 24])
        symbols = [*drawn.start, *drawn.values, *drawn.definitions]
        others = random.sample([a + b for a in string.ascii_uppercase for b in ("", "x", "1", "_a")], len(symbols))
        self.names = dict(zip(symbols, others if random.random() < 0.5 else map(str, symbols), strict=True))
        lines = [*(self._flows() if self.form == "flows" else self._equations()), *self._values()]
        lines += [line for each in drawn.interventions for line in each.lines]
        if random.random() < 0.5:
            random.shuffle(lines)
        renamed = {str(symbol): name for symbol, name in self.names.items()}
        self.text = re.sub(r"\b[A-Za-z]\w*", lambda word: renamed.get(word[0], word[0]), "\n".join(lines))

    def named(self, symbols):
        return {self.names[symbol] for symbol in symbols}

    def _flows(self):
        for flow in self.drawn.flows:
            how = f"after {flow.stay}" if flow.stay else f": {flow.rate}"
            yield f"{flow.source or ''} -> {flow.target or ''} {how}"

    def _equations(self):
        for name in (name for name in self.drawn.start if name not in self.eliminated):
            terms = [f.rate if f.target == name else -f.rate for f in self.drawn.flows if name in (f.source, f.target)]
            terms = [term.xreplace(self.eliminated) for term in terms]
            if self.form == "multiplied out":
                terms = [part for term in terms for part in _multiplied_out(term)]
            self.random.shuffle(terms)
            yield f"{name}' = {' + '.join(map(str, terms)) or 0}".replace("+ -", "- ")

    def _values(self):
        for name, value in self.drawn.values.items():
            time, size = self.drawn.units[name]
            yield f"{name} = {self.drawn.computed.get(name, value * self.time**time * self.size**size)}"
        yield from (f"{name} = {expr.xreplace(self.eliminated)}" for name, expr in self.drawn.definitions.items())
        starts = (pair for pair in self.drawn.start.items() if pair[0] not in self.eliminated)
        yield from (f"{name}(0) = {value * self.size!r}" for name, value in starts)


def _multiplied_out(expr):
    """The terms of a product of sums. Denominators and the arguments of functions are left as they are."""
    if expr.is_Add:
        return [term for part in expr.args for term in _multiplied_out(part)]
    terms = [sp.S.One]
    for factor in sp.Mul.make_args(expr):
        terms = [term * part for term in terms for part in (_multiplied_out(factor) if factor.is_Add else [factor])]
    return terms
