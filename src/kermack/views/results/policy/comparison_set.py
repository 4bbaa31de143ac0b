"""The view of a comparison in several settings, whose first setting is the model as it stands."""

from dataclasses import replace

from kermack.views.results.policy.comparison import ACROSS

VIEW = replace(ACROSS, model=lambda across: next(iter(across.comparisons.values())).model)
