"""One change made to every expression of a model."""

from collections.abc import Callable
from dataclasses import replace

from kermack.expressions import Expr, rewrite
from kermack.model.model import Model
from kermack.model.parts import Assignment, Event, Flow


def rewritten(model: Model, rule: Callable[[Expr], Expr | None]) -> Model:
    """`model` with `rule` applied, as by `rewrite`, to its definitions, rates, actions and the tests of its events."""
    done: dict[Expr, Expr] = {}

    def new(expr: Expr) -> Expr:
        return rewrite(expr, rule, done)

    def action(old: Flow | Assignment) -> Flow | Assignment:
        return replace(old, rate=new(old.rate)) if isinstance(old, Flow) else replace(old, value=new(old.value))

    def event(old: Event) -> Event:
        return replace(old, actions=tuple(map(action, old.actions)), when=old.when and new(old.when))

    return replace(
        model,
        definitions={name: new(expr) for name, expr in model.definitions.items()},
        flows=tuple(replace(flow, rate=new(flow.rate)) for flow in model.flows),
        events=tuple(map(event, model.events)),
    )
