"""`kermack report`."""

from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from kermack.cli.delivery import Delivery
from kermack.cli.flags import Many, Seed, Text, Until, flag, split_list
from kermack.cli.options import CommonFlags, ModelName, split_pair
from kermack.cli.policy_options import Base, Scenarios, Worth
from kermack.errors import InputError, warn


def command(
    model: ModelName,
    out: Annotated[Text, flag("--out", "F.html", "A page, or LaTeX in F.tex; MODEL.html unless given.")] = None,
    until: Until = None,
    data: Annotated[Text, flag("--data", "FILE", "Fit to this first. `fit --report` has more flags.")] = None,
    observe: Annotated[Many, flag("--observe", "EXPR=COL", "What a column of --data measures. Repeatable.")] = None,
    estimate: Annotated[Many, flag("--estimate", "A,B", "What to estimate from --data.")] = None,
    base: Base = None,
    scenario: Scenarios = None,
    worth: Worth = 0.0,
    runs: Annotated[int | None, flag("--runs", "N", "Add this many runs by chance.")] = None,
    seed: Seed = 0,
    show: Annotated[bool, typer.Option("--open", help="Open the page in your browser.")] = False,
    *,
    common: CommonFlags,
) -> None:
    """Set all that is known of a model on one page.

    Try: kermack report spanish-flu --open
    """
    from kermack import reporting
    from kermack.analysis.analyse import analyse
    from kermack.cli.background import in_background
    from kermack.reporting.documents import plain_answers
    from kermack.views.registry import present
    from kermack.views.render.destinations import check_destination
    from kermack.views.render.output import print_json
    from kermack.views.render.terminal import say
    from kermack.views.render.words import title_of

    check_destination(out, "report")
    if (observe or estimate) and not data:
        raise InputError("--observe and --estimate are for a fit", cure="Name the data with --data FILE.")
    if seed and runs is None:
        raise InputError("--seed is for runs by chance", cure="Add --runs N.")
    subject, extra = common.open(model), []
    target = Path(out or f"{subject.name}.html")
    check_destination(target, "report")
    if show and target.suffix.lower() == ".tex":
        raise InputError("--open shows a page, and LaTeX must be compiled first")
    if data:
        from kermack.fitting import fit

        observed = [split_pair(text, "--observe", "EXPR=COL") if "=" in text else text for text in observe or ()]
        fitted = fit(subject, data, observe=observed, estimate=split_list(estimate))
        subject, extra = fitted.model, present(fitted).sections()
    import_module("sympy")  # once, for both processes
    with in_background(partial(analyse, subject)) as analysed:
        extra += reporting.policy_sections(subject, until, base=base, scenarios=scenario, worth=worth)
        if runs is not None:
            from kermack.simulation.stochastic.ensembles import ensemble

            extra += present(ensemble(subject, until, runs=runs, seed=seed)).sections()
        sections = reporting.report_sections(subject, until, extra, analysed)
    delivery = Delivery(common.json)
    with delivery.saving(str(target)):
        reporting.save_report(target, subject, sections)
    with delivery.showing():
        answers, titles = plain_answers(sections), [section.title for section in sections]
        if common.json:
            file = str(target) if delivery.saved else None
            print_json({"model": subject.name, "file": file, "answers": answers, "sections": titles})
        else:
            say(title_of(subject), "bold")
            for answer in answers:
                say(answer)
            delivery.tell_saved()
    if show:
        import webbrowser

        if not webbrowser.open(target.resolve().as_uri()):
            warn([f"No browser could be started. Open {target} in one yourself."])
