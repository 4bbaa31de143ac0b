"""Rates on a network: a product of two compartments acts along the edges between them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from kermack.errors import InputError
from kermack.expressions import ONE, ZERO, Call, Expr, Name, Weighted, add, call, multiply, number, to_text
from kermack.model import Flow, Model
from kermack.simulation.stochastic.reactions import Reaction

PER_EDGE = "<per edge>"
"""An input: what one unit of reach adds to a contact's rate, as a multiple of the rate's coefficient."""

MOST_TERMS = 20_000

Term = tuple[Expr, tuple[str, ...]]  # a coefficient, and the compartments that it multiplies


def reach_name(pool: str) -> str:
    """The name of the state that holds a compartment's reach: a bound on the total weight of its nodes' edges."""
    return f"<reach of {pool}>"


def require_nodes(reaction: Reaction) -> Flow:
    """The reaction's one flow, which must move one node or only count."""
    flow = reaction.flows[0]
    if len(reaction.flows) > 1 or flow.multiple > 1:
        raise InputError("on a network an event moves one node, and this reaction moves several", flow.place)
    if flow.target and not flow.source:
        cause = f"the flow `{flow}` adds people, and a network has a fixed set of nodes"
        raise InputError(cause, flow.place, "Let the newborn take the place of the dead, as in `I, R -> S : mu each`.")
    return flow


def along_edges(model: Model, reaction: Reaction) -> Iterator[Reaction]:
    """The reaction split into one for each compartment that its source meets, and one for what befalls a node alone."""
    flow, by_contact = require_nodes(reaction), defaultdict(list)
    for coefficient, pools in [] if reaction.stay else _Terms(model, flow).of(reaction.rate):
        if len(pools) > 2 or (len(pools) == 2 and flow.source not in pools):
            cause = f"`{'*'.join(pools)}` in the flow `{flow}` is no contact between a source and one neighbour"
            raise InputError(cause, flow.place, "On a network, write each contact as in `S -> I : beta*S*I/N`.")
        if len(pools) == 2:
            by_contact[pools[pools[0] == flow.source]].append(coefficient)
        else:
            by_contact[""].append(multiply(coefficient, *map(Name, pools)))
    if reaction.infections and not any(by_contact):
        cause = f"the rate `{to_text(flow.rate)[:80]}` is not in proportion to pairs of neighbours"
        raise InputError(cause, flow.place, "On a network, write each contact as in `S -> I : beta*S*I/N`.")
    for contact, parts in by_contact.items() or [("", [])]:
        if contact:
            rate = multiply(add(*parts), Name(PER_EDGE), Name(reach_name(contact)))
            anyone = multiply(Name(flow.source or ""), Name(contact))
            yield replace(reaction, rate=call("if", anyone, rate, ZERO), needs=(), contact=contact)
        else:
            yield replace(reaction, rate=add(*parts))


class _Terms:
    """The expansion of a rate into products of compartments.

    Sums of compartments are multiplied out. Any other factor, such as `1/N` or `1 - I/N`, is felt by all nodes alike.
    """

    def __init__(self, model: Model, flow: Flow) -> None:
        self.model, self.flow = model, flow
        self.varying = {*model.compartments, *model.totals, *model.definitions}

    def of(self, expr: Expr) -> list[Term]:
        if self.varying.isdisjoint(expr.names):
            return [(expr, ())]
        match expr:
            case Name(name=name) if name in self.model.definitions:
                return self.of(self.model.definitions[name])
            case Name(name=name):
                return [(ONE, (part,)) for part in self.model.parts(name)]
            case Weighted():
                pairs = zip(expr.weights, expr.args, strict=True)
                return [(multiply(number(w), c), pools) for w, arg in pairs if w for c, pools in self.of(arg)]
            case Call(op="+") if not any(isinstance(arg, Call) and arg.op == "neg" for arg in expr.args):
                return [term for arg in expr.args for term in self.of(arg)]
            case Call(op="*"):
                terms: list[Term] = [(ONE, ())]
                for more in map(self.of, expr.args):
                    if len(terms) * len(more) > MOST_TERMS:
                        raise InputError(f"this rate has over {MOST_TERMS:,} kinds of contact", self.flow.place)
                    terms = [(multiply(a, b), p + q) for a, p in terms for b, q in more]
                return terms
            case Call(op="if", args=(test, then, otherwise)):
                branches = (then, ONE, ZERO), (otherwise, ZERO, ONE)
                return [(multiply(call("if", test, a, b), c), p) for e, a, b in branches for c, p in self.of(e)]
        return [(expr, ())]
