"""The language of outcomes and conditions, such as `averted/doses` or `R0 > 1 and peak(I) < 500`."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, cast

import numpy as np

from kermack.errors import InputError, Place, argument, suggest
from kermack.expressions import COMPARISONS, ONE, Call, Expr, Name, Number, evaluate, multiply, substitute, walk
from kermack.formats.language.lines import plain
from kermack.formats.language.syntax import UnknownFunctionError
from kermack.formats.loading import parse_expression
from kermack.model import Model, roles
from kermack.simulation.accounts import time_varying_names
from kermack.simulation.results import reported

Kind = Literal["peak", "peak_time", "final", "total", "constant", "run", "measure", "infections", "R0"]
PEAKS = ("peak", "peak_time")

_TOTALS = ("cases", "deaths", "peak", "peak_time", "cost", "qalys", "spending")
_IN_HEALTH = ("averted", "deaths_averted", "peak_averted", "qalys_gained")
_IN_MONEY = ("saving", "spending", "net_cost", "net_benefit", "return_ratio", "cost_per_case", "cost_per_death")
OF_THE_PEAK = ("peak", "peak_time", "peak_averted")
MEASURES = (*_IN_HEALTH, *_IN_MONEY, "cost_per_qaly")
"""The names of the outcomes that are taken against a base."""

_BUILT_IN = tuple(dict.fromkeys(("R0", *_TOTALS, *MEASURES)))
_IN_ANY_CASE: dict[str, Kind] = {"r0": "R0", "infections": "infections"}
_CALL = re.compile(
    rf"(?<![\w.])(?:({'|'.join(_BUILT_IN)}|(?i:r0|infections))\s*\(\s*\)"
    r"|(peak|peak_time|final|total|base)\s*\((?!\s*0\s*\)))"
)
_MOST_LETTERS, _MOST_NESTED = 2_000, 10


@dataclass(frozen=True)
class Statistic:
    """One number that is read from a run of the scenario, or of the base.

    `kind` is `peak`, `peak_time`, `final` or `total` of the expression `of`. Otherwise `of` is a name: of a `constant`,
    of one of the `Totals` of a `run`, of a `measure` against the base, or `infections` or `R0` itself.
    """

    kind: Kind
    of: Expr
    in_base: bool
    text: str = field(compare=False)

    @property
    def name(self) -> str:
        return next(iter(self.of.names))

    def is_recorded(self, model: Model) -> bool:
        """Whether every run of `model` records it, with no total or counter added."""
        if self.kind in (*PEAKS, "final", "total"):
            names = model.flow_names if self.kind == "total" else reported(model)
            return isinstance(self.of, Name) and self.name in names
        return self.kind == "infections"


@dataclass(frozen=True)
class Outcome:
    """A parsed outcome or condition: an expression over statistics of a run."""

    text: str
    expr: Expr
    statistics: Mapping[str, Statistic]  # by the names that stand for them in `expr`
    warnings: tuple[str, ...] = ()

    @property
    def is_condition(self) -> bool:
        return isinstance(self.expr, Call) and self.expr.op in (*COMPARISONS, "and", "or")

    @property
    def statistic(self) -> Statistic | None:
        """The statistic, if the outcome is one and nothing more."""
        return self.statistics[self.expr.name] if isinstance(self.expr, Name) else None

    def parts(self) -> list["Outcome"]:
        """Each statistic that is not a constant, as an outcome of its own."""
        found = {one: name for name, one in self.statistics.items() if one.kind != "constant"}
        return [Outcome(one.text, Name(name), {name: one}) for one, name in found.items()]

    def evaluate(self, found: Mapping[Statistic, Any]) -> Any:
        """The outcome by run, from its statistics by run; NaN where it has no finite value."""
        read = {name: found[one] for name, one in self.statistics.items()}
        value = evaluate(self.expr, read)
        # A comparison with NaN is false, which is not the same as known to be false.
        is_unknown = np.isnan(sum(read.values(), 0.0)) & ((value == 0) | (not self.is_condition))
        return np.where(is_unknown | np.isinf(value), np.nan, value)


def read_outcome(text: str, model: Model, base: Model | None, *, in_sweep: bool = False) -> Outcome:
    """Parse an outcome of `model`. Measures such as `averted`, and `base(...)`, need a `base`."""
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"an outcome is text such as `peak(I)`, not {text!r:.60}")
    if len(text) > _MOST_LETTERS:
        raise InputError(f"an outcome can be at most {_MOST_LETTERS:,} characters long")
    reader = _Reader(" ".join(plain(text).split()), model, base, in_sweep)
    expr = reader.outcome(0, len(reader.text), in_base=False, depth=0)
    # `cases()` is shown as `cases`, unless the brackets tell it from a constant of that name.
    words = _CALL.sub(lambda call: call[1] if call[1] and call[1] not in model.constants else call[0], reader.text)
    return Outcome(words, expr, reader.statistics, tuple(dict.fromkeys(reader.warnings)))


def read_sweep_outcome(text: str, model: Model) -> Outcome:
    """Parse an outcome of a sweep. By default it is the peak of the compartment that people ask about.

    `R0` or `infections` alone is the built-in outcome, even where a parameter has that name.
    """
    word = text.replace(" ", "")
    if word.lower() in _IN_ANY_CASE and word not in model.flow_names:
        if not model.new_infections:
            raise InputError(f"{model.name} has no new infections, and so no `{word}`")
        text = f"{word}()"
    return read_outcome(text if word else f"peak({roles.lead(model)})", model, None, in_sweep=True)


def read_condition(where: str | Sequence[str], model: Model, base: Model | None) -> Outcome:
    """Parse comparisons joined by `and` and `or`. Several such conditions must all hold."""
    text: Any = where
    if isinstance(where, list | tuple):
        if not where:
            example = argument("where=", "--where ") + "'R0 > 1 and peak(I) < 500'"
            raise InputError("a search needs a condition", cure=f"Give one, as in `{example}`.")
        text = " and ".join(f"({one})" if " or " in str(one) and len(where) > 1 else str(one) for one in where)
    outcome = read_outcome(text, model, base)
    tests = [outcome.expr]
    while tests:
        test = tests.pop()
        if isinstance(test, Call) and test.op in ("and", "or"):
            tests += test.args
        elif not (isinstance(test, Call) and test.op in COMPARISONS):
            raise InputError(f"`{text[:80]}` is not a condition", cure="Compare with < or >, as in `peak(I) < 500`.")
    return outcome


def as_sum(model: Model, expr: Expr) -> tuple[Expr, tuple[str, ...]] | None:
    """The expression as (constant factor, compartments whose sum it multiplies); None if it has another form."""
    changing = time_varying_names(model)
    match expr:
        case Name() if expr.name in model.compartments or expr.name in model.totals:
            return ONE, model.parts(expr.name)
        case Name() if expr.name in model.definitions:
            return as_sum(model, model.definitions[expr.name])
        case Call(op="*"):
            varying = [factor for factor in expr.args if not changing.isdisjoint(factor.names)]
            if len(varying) == 1 and (inner := as_sum(model, varying[0])):
                return multiply(inner[0], *(x for x in expr.args if x is not varying[0])), inner[1]
        case Call(op="+"):
            terms = [term for arg in expr.args if (term := as_sum(model, arg))]
            parts = tuple(part for term in terms for part in term[1])
            if len(terms) == len(expr.args) and len({term[0] for term in terms}) == 1 and len(set(parts)) == len(parts):
                return terms[0][0], parts
    return None


class _Reader:
    """The parser of one outcome, which collects its statistics in `statistics`.

    The model's grammar has no `peak(...)`, so each such call is first replaced by a placeholder name. That has the same
    length, so that errors point at the right column. `first` and `last` bound the part of the text being read.
    """

    def __init__(self, text: str, model: Model, base: Model | None, in_sweep: bool) -> None:
        self.text, self.model, self.base, self.in_sweep = text, model, base, in_sweep
        self.statistics: dict[str, Statistic] = {}
        self.warnings: list[str] = []

    def outcome(self, first: int, last: int, in_base: bool, depth: int) -> Expr:
        if depth > _MOST_NESTED:
            raise InputError(f"this is nested more than {_MOST_NESTED} deep", self._place(first, last))
        text, at, found = self.text, first, dict[str, Expr]()
        while call := _CALL.search(self.text, at, last):
            at = call.end() if call[1] else self._closing(call.end(), last) + 1
            placeholder = f"_{len(found)}".ljust(at - call.start(), "_")
            place = self._place(call.start(), at)
            if call[1]:
                found[placeholder] = self._built_in(call[1], in_base, place)
            elif call[2] == "base":
                self._require_base("base(...)", place)
                found[placeholder] = self.outcome(call.end(), at - 1, True, depth + 1)
            else:
                found[placeholder] = self._over_time(cast(Kind, call[2]), call.end(), at - 1, in_base, place)
            text = text[: call.start()] + placeholder + text[at:]
        expr = self._parsed(text, first, last)
        for node in walk(expr):
            if isinstance(node, Name) and node.name not in found:
                found[node.name] = self._named(node, in_base)
            elif isinstance(node, Call) and node.op in ("during", "lag"):
                raise InputError("this changes with time, and an outcome is one number", self._place(first, last))
        return substitute(expr, found)

    def _place(self, first: int, last: int) -> Place:
        return Place("the outcome", line=0, text=self.text, column=first, width=last - first)

    def _in_text(self, place: Place | None) -> Place | None:
        return place and replace(place, text=self.text)

    def _closing(self, at: int, last: int) -> int:
        """The position of the bracket that closes the one just before `at`."""
        depth = 1
        for i in range(at, last):
            if not (depth := depth + (self.text[i] == "(") - (self.text[i] == ")")):
                return i
        raise InputError("this bracket is never closed", self._place(at - 1, at))

    def _parsed(self, text: str, first: int, last: int) -> Expr:
        try:
            return parse_expression(" " * first + text[first:last], "the outcome")
        except InputError as error:
            is_unknown = isinstance(error, UnknownFunctionError)
            cure = "From a run, take peak(X), peak_time(X), final(X) or total(X)." if is_unknown else error.cure
            raise InputError(error.cause, self._in_text(error.place), cure) from None

    def _add(self, kind: Kind, of: Expr, in_base: bool, text: str) -> Name:
        """Record a statistic, and return the name that stands for it."""
        name = f"<{len(self.statistics)}>"
        self.statistics[name] = Statistic(kind, of, in_base, f"base({text})" if in_base else text)
        return Name(name)

    def _subject(self, in_base: bool) -> Model:
        return self.base if in_base and self.base else self.model

    def _require_base(self, what: str, place: Place | None) -> None:
        if self.in_sweep:
            cure = "`sensitivity`, `uncertainty`, `search` and `decide` take one."
            raise InputError(f"`{what}` needs a base to compare with, and a sweep has none", place, cure)
        if self.base is None:
            example = argument("`base='none'`", "`--base none`")
            raise InputError(f"`{what}` needs a base to compare with", place, f"Name one, as in {example}.")

    def _named(self, node: Name, in_base: bool) -> Expr:
        """The statistic for a bare name. The model's own constants and flows win over built-in outcomes."""
        model, name, place = self._subject(in_base), node.name, self._in_text(node.place)
        if name in model.constants:
            if name in _BUILT_IN:
                self.warnings.append(f"`{name}` is read as the model's parameter. Write `{name}()` for the outcome.")
            return self._add("constant", node, in_base, name)
        if name in model.flow_names:
            return self._add("total", node, in_base, name)
        if name in _BUILT_IN or name.lower() in _IN_ANY_CASE:
            return self._built_in(name, in_base, place)
        if name in time_varying_names(model):
            cure = f"Take one number from it: peak({name}), final({name}) or total({name})."
            raise InputError(f"`{name}` changes with time", place, cure)
        known = [*_BUILT_IN, "infections", *model.flow_names, *model.parameters]
        raise InputError(f"`{name}` is neither an outcome nor a name in {model.name}", place, suggest(name, known))

    def _built_in(self, name: str, in_base: bool, place: Place | None) -> Expr:
        text, name = name, _IN_ANY_CASE.get(name.lower(), name)
        is_measure = name in MEASURES and (name not in _TOTALS or (self.base is not None and not in_base))
        if is_measure:
            self._require_base(name, place)
            if in_base:
                raise InputError(f"the base has no `{name}` of its own", place)
        if lack := _lacking(name, [self.model, *filter(None, [self.base])]):
            raise InputError(f"`{name}` cannot be worked out: {self.model.name} has no {lack}", place)
        self.warnings += self.model.guesses if name == "R0" else ()
        kind = _IN_ANY_CASE.get(name.lower(), "measure" if is_measure else "run")
        return self._add(kind, Name(name), in_base, text)

    def _over_time(self, kind: Kind, first: int, last: int, in_base: bool, place: Place) -> Expr:
        """The statistic for a call of `peak`, `peak_time`, `final` or `total`."""
        model, of = self._subject(in_base), self._parsed(self.text, first, last)
        known = {*model.constants, *time_varying_names(model)}
        is_count = kind == "total" and isinstance(of, Name) and of.name in model.flow_names
        for node in () if is_count else walk(of):
            if isinstance(node, Name) and node.name in model.flow_names:
                cure = f"Its count over the run is total({node.name})."
                raise InputError(f"`{node.name}` is a flow, and cannot stand here", self._in_text(node.place), cure)
            if isinstance(node, Name) and node.name not in known:
                cure = suggest(
                    node.name, dict.fromkeys([*model.shown, *model.totals, *model.flow_names, *model.definitions])
                )
                raise InputError(f"{model.name} has no `{node.name}`", self._in_text(node.place), cure)
        if isinstance(of, Number):
            raise InputError(f"`{kind}` needs something that changes with time", place)
        if kind in PEAKS and as_sum(model, of) is None:
            cause = "a peak is found for a sum of compartments, times a fixed factor"
            raise InputError(cause, place, "Write, for example, peak(E + I) or peak(I)/final(N).")
        return self._add(kind, of, in_base, self.text[place.column : last + 1])


def _lacking(name: str, models: Collection[Model]) -> str:
    """What the built-in outcome `name` needs and none of the models has, in words; empty if nothing is lacking."""
    kinds = {account.kind for model in models for account in model.economics.accounts}
    if name in ("cost", *_IN_MONEY) and not kinds & {"cost", "spending"}:
        return "`cost` or `spending` lines"
    if name in ("qalys", "qalys_gained", "cost_per_qaly") and "qaly" not in kinds:
        return "`qaly` lines"
    has_deaths = any(model.economics.deaths or "deaths" in model.flow_names for model in models)
    if name in ("deaths", "deaths_averted", "cost_per_death") and not has_deaths:
        return "`deaths:` line, and no flow named `deaths`"
    if name in ("cases", "averted") and not any(model.economics.cases or model.new_infections for model in models):
        return "new infections, and no `cases:` line"
    if name == "infections" and not any(model.new_infections for model in models):
        return "new infections"
    if name in ("R0", *OF_THE_PEAK) and not any(model.infected for model in models):
        return "infected compartments"
    return ""
