"""The Jacobian of a System, by sparse differentiation in forward mode, at a cost in proportion to its entries.

A sum of many states that many rates read, such as a population or a force of infection, would make J dense. Its
differential is kept as an auxiliary unknown instead. So J = A + B (I - D)^-1 C, and what is stored is the bordered
matrix [[A, B], [C, D]], in which D is strictly lower triangular.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from kermack.arrays import Floats
from kermack.engine.system import System
from kermack.expressions import (
    INFINITY,
    ONE,
    ZERO,
    Call,
    Expr,
    Name,
    Number,
    Weighted,
    add,
    call,
    derivative,
    gradient,
    multiply,
    number,
    walk,
)
from kermack.expressions.dependencies import dependencies, dependents
from kermack.expressions.operators import OPERATORS

_LEAST_SAVING = 12  # entries, for which an auxiliary unknown is made
_MOST_GATHERED_TERMS = 64  # in one differential: more are left to the tables

Term = tuple[int, int, float]
"""A column, the number of a partial, and a weight. An entry is the sum of its terms' weights times their partials."""

_Monomial = tuple[str, ...]  # the names of the factors, sorted
_Polynomial = list[tuple[_Monomial, float]]
_Differential = dict[tuple[int, _Monomial], float]  # the weight of each unknown times a monomial


class Jacobian:
    """A System's bordered Jacobian. `rows` are those of the `size` states, and then those of the auxiliary unknowns.

    `partials` begin with 1, and are expressions in the names of `system`, which has further definitions for them. So
    are `time_derivative`, which is df/dt or empty if no rate reads the time, and `diagonal`, the distinct entries on
    the diagonal of A + B C. `links` has for each state the others that feed it through a matrix, as by travel.

    A derivative that is not finite, like that of a root at 0, counts as 0. It does so in every row that it enters, so
    that what the rates conserve is conserved by J.
    """

    def __init__(self, system: System) -> None:
        forward, self.size = _ForwardMode(system), len(system.states)
        differentials = [forward.chain_rule(state.rate) for state in system.states] + forward.auxiliary
        numbers: dict[_Monomial, int] = {(): 0}
        self.rows: list[list[Term]] = [
            [(j, numbers.setdefault(monomial, len(numbers)), weight) for (j, monomial), weight in row.items()]
            for row in differentials
        ]
        self.links = [forward.linked(state.rate) - {i} for i, state in enumerate(system.states)]
        self.partials = [forward.product(monomial) for monomial in numbers]
        self.diagonal = list(dict.fromkeys(map(forward.diagonal, range(self.size), differentials)))
        self.time_derivative = forward.time_derivative(system)
        self.system = replace(system, definitions=tuple(forward.definitions.items()))

    @cached_property
    def _terms(self) -> tuple[Any, Any, Any, Floats]:
        """The rows, columns, partials and weights of all the terms."""
        fields = np.array([(i, *term) for i, row in enumerate(self.rows) for term in row], float).reshape(-1, 4).T
        rows, columns, numbers = fields[:3].astype(int)
        return rows, columns, numbers, fields[3]

    def matrix(self, partials: Floats, dense: bool = False) -> Any:
        """J, given the values of the `partials`: one of SciPy's sparse arrays, or if `dense` one of NumPy's."""
        (rows, columns, numbers, weights), n, size = self._terms, self.size, len(self.rows)
        if dense:
            bordered: Any = np.bincount(rows * size + columns, weights * partials[numbers], size**2).reshape(size, size)
        else:
            from scipy.sparse import csr_array

            bordered = csr_array((weights * partials[numbers], (rows, columns)), shape=(size, size))
        if size == n:
            return bordered
        total = power = bordered[n:, :n]
        while abs(power := bordered[n:, n:] @ power).sum() > 0:  # D is nilpotent
            total = total + power
        return bordered[:n, :n] + bordered[:n, n:] @ total


def _operands(node: Expr) -> Iterable[tuple[Expr, float]]:
    """What a linear node adds up, with the weights; and nothing for any other node."""
    if isinstance(node, Weighted):
        return [(term, weight) for term, weight in zip(node.args, node.weights, strict=True) if weight]
    if isinstance(node, Call) and node.op in ("+", "neg"):
        return [(term, 1.0 if node.op == "+" else -1.0) for term in node.args]
    return ()


def _by_unknown(differential: _Differential) -> dict[int, _Polynomial]:
    terms = defaultdict(list)
    for (j, monomial), weight in differential.items():
        terms[j].append((monomial, weight))
    return terms


class _ForwardMode:
    """The differentials of a System's expressions, each worked out once. It adds to `definitions` and `auxiliary`."""

    def __init__(self, system: System) -> None:
        self.definitions, self.size = dict(system.definitions), len(system.states)
        self.auxiliary: list[_Differential] = []
        self._auxiliary_terms: list[dict[int, _Polynomial]] = []
        self._known: dict[Expr, _Differential] = {Name(x.name): {(i, ()): 1.0} for i, x in enumerate(system.states)}
        self._names: dict[Expr, Name] = {}
        self._products: dict[_Monomial, Expr] = {}
        self._finite = {"t", *(state.name for state in system.states), *system.held}

        states, rates = [state.name for state in system.states], [state.rate for state in system.states]
        needed = dependencies(self.definitions, (name for rate in rates for name in rate.names))
        varying = {name: expr for name, expr in dependents(self.definitions, states).items() if name in needed}
        self._varying = {*states, *varying}
        self._uses, self._scaled = Counter([*rates, *varying.values()]), set[Expr]()
        for node in walk(*rates, *varying.values()):
            if operands := _operands(node):
                self._uses.update(term for term, _ in operands)
            else:
                self._uses.update(node.args)
                self._scaled.update(node.args)
        for name, expr in varying.items():  # in order, so that no recursion runs through the definitions
            self._known[Name(name)] = self._shared(Name(name), self.differential(expr))

    def differential(self, node: Expr) -> _Differential:
        if (known := self._known.get(node)) is None:
            known = {} if self._varying.isdisjoint(node.names) else self._shared(node, self.chain_rule(node))
            self._known[node] = known
        return known

    def chain_rule(self, node: Expr) -> _Differential:
        """The differential of the node, from those of its operands. Jumps count as flat."""
        if isinstance(node, Name) or node in self._known:
            return self.differential(node)
        total: _Differential = defaultdict(float)
        if operands := _operands(node):
            for term, factor in operands:
                for key, weight in self.differential(term).items():
                    total[key] += factor * weight
        elif isinstance(node, Call):
            for operand, slope in self._slopes(node):
                factor, names = self._factors(slope)
                for (j, monomial), weight in self.differential(operand).items():
                    total[j, tuple(sorted(names + monomial))] += factor * weight
        return {key: weight for key, weight in total.items() if weight}

    def linked(self, rate: Expr) -> set[int]:
        """The states that enter the rate through those of its terms that are rows of a matrix."""
        rows = [term for term in (rate, *(term for term, _ in _operands(rate))) if isinstance(term, Weighted)]
        return {j for row in rows for j, _ in self.chain_rule(row) if j < self.size}

    def _slopes(self, node: Call) -> list[tuple[Expr, Expr]]:
        """Each operand that varies, with the partial derivative of the node by it."""
        if node.op == "if":
            test, then, otherwise = node.args
            branches = (then, call("if", test, ONE, ZERO)), (otherwise, call("if", test, ZERO, ONE))
            return [branch for branch in branches if self.differential(branch[0])]
        rule = OPERATORS[node.op].derivative
        return [(x, rule(node, x, i)) for i, x in enumerate(node.args) if self.differential(x)] if rule else []

    def _shared(self, node: Expr, differential: _Differential) -> _Differential:
        """The differential in the form that is cheapest to hand on: an auxiliary unknown, or one term an unknown."""
        copies = self._uses[node] - 1 + (node in self._scaled)
        if not copies or len(differential) < 2:
            return differential
        terms = _by_unknown(differential)
        if (len(terms) - 1) * copies > _LEAST_SAVING or len(differential) > _MOST_GATHERED_TERMS:
            self.auxiliary.append(differential)
            self._auxiliary_terms.append(terms)
            return {(self.size + len(self.auxiliary) - 1, ()): 1.0}
        gathered = {}
        for j, parts in terms.items():
            monomial, weight = parts[0]
            if len(parts) > 1:
                total = self._named(self._sum(parts))
                self._finite.add(total.name)
                monomial, weight = (total.name,), 1.0
            gathered[j, monomial] = weight
        return gathered

    def _factors(self, expr: Expr) -> tuple[float, _Monomial]:
        """The expression as a number times a product of names."""
        match expr:
            case Number():
                return float(expr.value), ()
            case Call(op="*" | "neg"):
                weight, names = 1.0 if expr.op == "*" else -1.0, _Monomial()
                for factor, more in map(self._factors, expr.args):
                    weight, names = weight * factor, names + more
                return weight, names
        return 1.0, (self._named(expr).name,)

    def _named(self, expr: Expr) -> Name:
        """A name for the expression, so that it is evaluated once."""
        if isinstance(expr, Name):
            return expr
        if expr not in self._names:
            name = self._names[expr] = Name(f"<partial {len(self._names)}>")
            self.definitions[name.name] = expr
        return self._names[expr]

    def product(self, monomial: _Monomial) -> Expr:
        """The value of the monomial, or 0 where that is not finite."""
        if monomial not in self._products:
            product = multiply(*map(Name, monomial))
            self._products[monomial] = product if self._finite.issuperset(monomial) else self._finite_part(product)
        return self._products[monomial]

    def _sum(self, polynomial: _Polynomial) -> Expr:
        return add(*(multiply(number(weight), self.product(monomial)) for monomial, weight in sorted(polynomial)))

    def diagonal(self, i: int, rate: _Differential) -> Expr:
        """The derivative of a rate by its own state i, directly or through one auxiliary unknown."""
        terms: _Polynomial = []
        for (j, outer), factor in rate.items():
            if j == i:
                terms.append((outer, factor))
            elif j >= self.size:
                inner = self._auxiliary_terms[j - self.size].get(i, ())
                terms += [(tuple(sorted(outer + monomial)), factor * weight) for monomial, weight in inner]
        return self._sum(terms)

    def _finite_part(self, expr: Expr) -> Expr:
        name = self._named(expr)
        return Call("if", (Call("<", (Call("abs", (name,)), INFINITY)), name, ZERO))

    def time_derivative(self, system: System) -> list[Expr]:
        """The derivative of each rate by the time, or nothing if all are 0."""
        rates = [state.rate for state in system.states]
        tangents, helpers = gradient("t", dependents(dict(system.definitions), ["t"]))
        for name, expr in helpers.items():
            self.definitions[name] = self._finite_part(expr)
        changes = [derivative(rate, tangents) for rate in rates]
        if all(change == ZERO for change in changes):
            return []
        return [self._finite_part(x) if "t" in rate.names else x for rate, x in zip(rates, changes, strict=True)]
