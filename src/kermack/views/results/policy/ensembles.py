"""A comparison of runs by chance, shown as every other policy result is."""

from kermack.views.results.policy.blocks import View
from kermack.views.results.policy.stochastic_comparison import ensembles_blocks, ensembles_figure, ensembles_json

ENSEMBLES = View(
    "What the policy averts and costs, by chance",
    ensembles_json,
    ensembles_blocks,
    lambda result, title: ensembles_figure(result, titled=bool(title)),
    lambda _: "How likely each option is to exceed any number of cases, and any peak.",
)
