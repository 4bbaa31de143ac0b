"""Global stability for a terminal, as JSON and as a section of a report."""

import re
from collections.abc import Sequence
from typing import Any

from kermack.analysis.results.equilibria import Equilibrium
from kermack.analysis.results.global_stability import FunctionCheck, GlobalStability, Proof, Sentence
from kermack.views.render.blocks import Block, Formula, Heading, Items, Listing, Math, Paragraph, Section, Table
from kermack.views.render.math import tex
from kermack.views.render.output import attributes, formula_text, has_unicode, readable
from kermack.views.render.symbols import pretty
from kermack.views.render.words import listed

_MOST_IN_TERMINAL = 12
_MOST_IN_REPORT = 30

_LASALLE = "LaSalle JP (1976). The Stability of Dynamical Systems. SIAM."
_SHUAI = (
    "Shuai Z, van den Driessche P (2013). Global stability of infectious disease models using Lyapunov functions. "
    "SIAM Journal on Applied Mathematics 73, 1513-1532."
)
_KOROBEINIKOV = (
    "Korobeinikov A (2004). Lyapunov functions and global properties for SEIR and SEIS epidemic models. "
    "Mathematical Medicine and Biology 21, 75-83."
)
_GUO = (
    "Guo H, Li MY, Shuai Z (2008). A graph-theoretic approach to the method of global Lyapunov functions. "
    "Proceedings of the American Mathematical Society 136, 2793-2802."
)
_SOURCES = {"linear": [_SHUAI], "volterra": [_KOROBEINIKOV], "network": [_GUO, _SHUAI], "given": []}
_LIMIT = "A path can only end on one that stays for all time where the derivative is zero (LaSalle). Along such a path:"
_ANSWERS = {"proved": "proves that", "false": "does not prove that", "unknown": "may or may not prove that"}


def global_json(verdict: GlobalStability) -> dict[str, Any]:
    return {"status": verdict.status, "reason": verdict.reason, "proof": _proof_json(verdict.proof)}


def check_json(check: FunctionCheck) -> dict[str, Any]:
    return {
        "function": check.text,
        **attributes(check, "equilibrium", "status", "reason"),
        "witness": check.witness or None,
        "proof": _proof_json(check.proof),
    }


def _proof_json(proof: Proof | None) -> dict[str, Any] | None:
    if proof is None:
        return None
    from kermack.analysis.lyapunov.writing import written_out

    def words(sentence: Sentence) -> str:
        return "".join(part if isinstance(part, str) else _text(part, 15) for part in sentence)

    return {
        "method": proof.method,
        "function": _text(proof.function, 15),
        "derivative_terms": [_text(written_out(term), 15) for term in proof.terms],
        "region": [_text(each, 15) for each in proof.region],
        "starts": words(proof.starts),
        "scope": words(proof.scope),
        "for_all_values": proof.for_all_values,
        "argument": [words(sentence) for sentence in (*proof.setting, *proof.signs, *proof.steps)],
        "values": proof.values,
    }


def _rounded(formula: Any, digits: int) -> Any:
    """The formula with its long fractions rounded to `digits`, since an exact one can run to pages."""
    import sympy as sp

    long = [n for n in formula.atoms(sp.Rational) if max(abs(n.p), n.q) > 10**digits]
    return formula.xreplace({n: sp.Float(f"{float(n):.{digits}g}") for n in long})


def _text(formula: Any, digits: int) -> str:
    return formula_text(_rounded(formula, digits))


def _in_terminal(part: Any) -> str:
    """Words or a formula for a terminal. With Unicode a dot multiplies, so a star can mark an equilibrium value."""
    if not has_unicode():
        return part if isinstance(part, str) else _text(part, 5)
    if isinstance(part, str):
        return _with_signs(part)
    text = re.sub(r"_star_*", "*", pretty(_text(part, 5)))
    return re.sub(r"^-", "−", re.sub(r"\^2(?![\d.])", "²", text)).replace("<=", "≤")


def _with_signs(words: str) -> str:
    return words.replace("<=", "≤").replace("R0", "R₀").replace(" - ", " − ")


def _terminal_text(sentence: Sentence) -> str:
    return "".join(map(_in_terminal, sentence))


def global_line(verdict: GlobalStability) -> str:
    """The verdict on global stability as one sentence for a terminal."""
    if verdict.status == "proved" and verdict.proof:
        return _terminal_text(
            ("Globally stable, proved: it attracts ", *verdict.proof.starts, ", ", *verdict.proof.scope, ".")
        )
    if verdict.status == "false":
        return f"Not globally stable: {verdict.reason}."
    return f"Global stability is undetermined, because {verdict.reason}."


def proof_lines(verdict: GlobalStability | FunctionCheck) -> list[str]:
    """A Lyapunov proof for a terminal. An indented line is a formula or a step of LaSalle's argument."""
    if (proof := verdict.proof) is None:
        return []
    name, legend, steps = _function_name(proof), _legend(proof), _abridged(proof.steps, _MOST_IN_TERMINAL)
    return [
        _terminal_text(("Take, ", *legend, ":")) if legend else "Take:",
        *_sum_lines(f"{name} ", proof.parts),
        " ".join(map(_terminal_text, proof.setting)),
        f"{'There' if proof.region else 'Along a path'}, no term of its derivative is positive:",
        *_sum_lines(f"{name}'", proof.terms),
        *([" ".join(map(_terminal_text, proof.signs))] if proof.signs else []),
        _LIMIT,
        *(f"  {n}. {_terminal_text(step)}" for n, step in enumerate(steps, 1)),
    ]


def _function_name(proof: Proof) -> str:
    """A letter for the Lyapunov function that the model does not use: V is often the vaccinated."""
    return next((letter for letter in "VLWU" if letter not in (*proof.stars.values(), *proof.values)), "V")


def _legend(proof: Proof) -> Sentence:
    """A clause that explains the starred values and Volterra's function g, where the proof uses them."""
    import sympy as sp

    from kermack.analysis.lyapunov.writing import G

    found: list[Any] = []
    if proof.stars.keys() & proof.values.keys():
        found += ["with a star for the value at the equilibrium"]
    if any(each.has(G) for each in (*proof.parts, *proof.terms)):
        z = sp.Symbol("z")
        g = sp.Eq(G(z), z - 1 - sp.log(z), evaluate=False)
        found += [" and " if found else "with ", g, ", which is positive but at 1"]
    return tuple(found)


def _sum_lines(name: str, terms: Sequence[Any]) -> list[str]:
    """A sum for a terminal: on one line if it fits, and otherwise with a term on each."""
    texts = [_in_terminal(term) for term in terms[:_MOST_IN_TERMINAL]] or ["0"]
    texts[1:] = [f"{text[0]} {text[1:]}" if text[0] in "-−" else f"+ {text}" for text in texts[1:]]
    if len(terms) > len(texts):
        texts.append(f"and {len(terms) - len(texts):,} more of these kinds")
    if sum(map(len, texts)) + len(texts) < 72:
        texts = [" ".join(texts)]
    return [f"  {name} = {texts[0]}", *(f"       {text}" for text in texts[1:])]


def _abridged(steps: Sequence[Sentence], most: int) -> Sequence[Sentence]:
    """At most `most` steps, the last of which stands for any that are left out."""
    rest = (f"In {len(steps) - most + 1} more such steps, every compartment is at the equilibrium.",)
    return steps if len(steps) <= most else [*steps[: most - 1], rest]


def _check_answer(check: FunctionCheck) -> str:
    answer = f"Your function {_ANSWERS[check.status]} the {check.kind} state is globally stable"
    return answer if check.proof else f"{answer}: {check.reason}."


def check_lines(check: FunctionCheck) -> list[str]:
    """The verdict on the user's function for a terminal, with its proof or a state in which it fails."""
    if proof := check.proof:
        answer = (_check_answer(check), ": it attracts ", *proof.starts, ", ", *proof.scope, ".")
        return [_terminal_text(answer), *proof_lines(check)]
    witness = listed(f"{name} = {readable(value, 6)}" for name, value in check.witness.items())
    return [_check_answer(check), *([f"It fails where {witness}."] if witness else [])]


def _tex(formula: Any, proof: Proof) -> str:
    """A formula of the proof in LaTeX, with stars on the equilibrium values."""
    import sympy as sp

    stars = {sp.Symbol(star): sp.Symbol(f"{name}*") for star, name in proof.stars.items()}
    return tex(_rounded(formula, 5).xreplace(stars))


def _report_text(sentence: Sentence, proof: Proof) -> list[str | Math]:
    return [_with_signs(part) if isinstance(part, str) else Math(_tex(part, proof)) for part in sentence]


def _sum_formula(name: str, terms: Sequence[Any], proof: Proof) -> Formula:
    texts = [_tex(term, proof) for term in terms[:_MOST_IN_REPORT]] or ["0"]
    if len(terms) > len(texts):
        texts.append(rf"\cdots \quad \text{{({len(terms) - len(texts)} more of these kinds)}}")
    return Formula([(name, texts[0] + "".join(f" {text}" if text[0] == "-" else f" + {text}" for text in texts[1:]))])


def _proof_blocks(proof: Proof) -> list[Block]:
    """A Lyapunov proof for a report: the region, the function, its derivative and LaSalle's argument."""

    def paragraph(sentences: Sequence[Sentence]) -> Paragraph:
        return Paragraph(_report_text(tuple(part for sentence in sentences for part in (" ", *sentence))[1:], proof))

    legend = (", ", *_legend(proof), ",") if _legend(proof) else ()
    where = "In this region" if proof.region else "Along a path"
    blocks: list[Block] = [
        paragraph([("The region.",), *proof.setting]),
        paragraph([("The function. Take", *legend)]),
        _sum_formula(_function_name(proof), proof.parts, proof),
        Paragraph(f"Its derivative. {where}, and by the equations of the equilibrium, no term of it is positive:"),
        _sum_formula(f"{_function_name(proof)}'", proof.terms, proof),
        *([paragraph(proof.signs)] if proof.signs else []),
        Paragraph(f"LaSalle's step. {_LIMIT.replace(' (LaSalle)', '')}"),
        Items([_report_text(step, proof) for step in _abridged(proof.steps, _MOST_IN_REPORT)], numbered=True),
    ]
    if proof.weights:
        rows: list[Any] = [[Math(tex(name)), proof.values[name]] for name in proof.weights[:_MOST_IN_REPORT]]
        blocks.append(Table(["Weight", "Value"], rows, "The weights at the model's own values."))
    return blocks


def _references(proofs: Sequence[Proof]) -> list[str]:
    return list(dict.fromkeys(source for proof in proofs for source in (*_SOURCES[proof.method], _LASALLE)))


def proof_section(equilibria: Sequence[Equilibrium], verdicts: Sequence[GlobalStability]) -> Section:
    """The section on global stability, with the verdict on each equilibrium and any proof."""
    blocks: list[Block] = []
    summary: list[Any] = []
    kinds = [each.kind for each in equilibria]
    for n, (kind, verdict) in enumerate(zip(kinds, verdicts, strict=True)):
        name = f"The {kind} state"
        if kinds.count(kind) > 1:
            name = f"{kind.capitalize()} state {kinds[: n + 1].count(kind)}"
        proof = verdict.proof
        if verdict.status == "proved" and proof:
            claim = (f"{name} is globally asymptotically stable ", *proof.scope, ". It attracts ", *proof.starts, ".")
            blocks += [Heading(name), Paragraph(_report_text(claim, proof))]
            summary.append(_report_text((f"{name} is proved globally stable: it attracts ", *proof.starts, "."), proof))
        elif verdict.status == "false":
            blocks.append(Paragraph(f"{name} is not globally stable: {verdict.reason}."))
        else:
            question = f"Whether {name[0].lower()}{name[1:]} is globally stable"
            blocks.append(Paragraph(f"{question} is undetermined, because {verdict.reason}."))
        blocks += _proof_blocks(proof) if proof else []
    return Section("Global stability", blocks, summary, _references([each.proof for each in verdicts if each.proof]))


def check_section(check: FunctionCheck) -> Section:
    """The section on the user's own Lyapunov function."""
    title, typed = "Your Lyapunov function", Listing(check.text)
    if (proof := check.proof) is None:
        return Section(title, [typed, Paragraph(" ".join(check_lines(check)))], [_check_answer(check)])
    claim = _report_text((_check_answer(check), " ", *proof.scope, ". It attracts ", *proof.starts, "."), proof)
    return Section(title, [typed, Paragraph(claim), *_proof_blocks(proof)], [claim], _references([proof]))
