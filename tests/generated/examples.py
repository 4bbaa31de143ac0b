"""How many models each test draws: a share of the Hypothesis profile's examples, by what one costs."""

from hypothesis import Phase, given, settings, strategies as st


def on_drawn_models(share):
    """Give a test a seeded `random`. A seed cannot be shrunk, so a failure shows the model as it was drawn."""
    chosen = settings(max_examples=round(share * settings.default.max_examples), phases=[Phase.generate])
    return lambda test: chosen(given(st.randoms(use_true_random=True))(test))
