"""One statistical test for everything that runs by chance, and exact answers to hold it against.

The runs are seeded, so a test passes or fails for good. A true simulator would fail one seed in 1/LEVEL.
"""

import numpy as np
from scipy import integrate, stats

LEVEL = 1e-4


def assert_mean(sample, mean, sd=None):
    sample = np.asarray(sample, float)
    z = (sample.mean() - mean) / ((sd or sample.std(ddof=1)) / np.sqrt(len(sample)))
    assert 2 * stats.norm.sf(abs(z)) > LEVEL, f"the mean is {sample.mean():g}, not {mean:g} (z = {z:.1f})"


def assert_moments(sample, mean, variance):
    assert_mean(sample, mean, np.sqrt(variance))
    assert_mean((sample - mean) ** 2, variance)


def assert_chance(happened, chance):
    p = stats.binomtest(int(np.sum(happened)), len(happened), chance).pvalue
    assert p > LEVEL, f"it happened in {np.mean(happened):g} of the runs, not {chance:g}"


def assert_counts(sample, chances):
    """`chances[k]` is that of the count k. The mean finds a shift, and Pearson's test a wrong shape."""
    chances = np.maximum(chances, 0) / np.sum(np.maximum(chances, 0))
    counts, whole = np.arange(len(chances)), np.asarray(sample).astype(int)
    assert (whole == sample).all() and 0 <= whole.min() <= whole.max() < len(chances)
    mean = counts @ chances
    assert_mean(sample, mean, np.sqrt((counts - mean) ** 2 @ chances))
    cells, cell, held = [], 0, 0.0
    for expected, left in zip(chances * len(whole), (1 - chances.cumsum()) * len(whole), strict=True):
        cells.append(cell)
        if (held := held + expected) >= 20 and left >= 20:
            cell, held = cell + 1, 0.0
    seen = np.bincount(np.array(cells)[whole], minlength=cells[-1] + 1)
    p = stats.chisquare(seen, np.bincount(cells, chances) * len(whole)).pvalue
    assert p > LEVEL, f"the counts are not spread as they should be (p = {p:.1g})"


def assert_law(sample, cdf):
    p = stats.kstest(sample, cdf).pvalue
    assert p > LEVEL, f"the values are not spread as they should be (p = {p:.1g})"


def assert_alike(one, other):
    assert stats.ttest_ind(one, other, equal_var=False).pvalue > LEVEL, f"{np.mean(one):g} against {np.mean(other):g}"
    assert stats.ks_2samp(one, other, method="asymp").pvalue > LEVEL


def final_sizes(people, first, escape):
    """The chance of each number of new infections in a closed SIR epidemic, by the triangular equations of Ball (1986).

    `escape(k)` is the chance that one case infects none of k given people.
    """
    from mpmath import binomial, mp, mpf

    n, chances = people - first, []
    with mp.workdps(60):
        for j in range(n + 1):
            q = escape(mpf(n - j))
            known = sum(binomial(n - k, j - k) * p / q ** (k + first) for k, p in enumerate(chances))
            chances.append((binomial(n, j) - known) * q ** (j + first))
    return np.array(chances, float)


class Master:
    """The chance of every state at time `until`, from the master equation and SciPy alone.

    `moves(state)` gives pairs of a next state and a rate, which may be a function of time.
    """

    def __init__(self, start, moves, until):
        self.states, index, steps = [start], {start: 0}, []
        for state in self.states:
            for after, rate in moves(state):
                if callable(rate) or rate > 0:
                    if index.setdefault(after, len(self.states)) == len(self.states):
                        self.states.append(after)
                    steps.append((index[state], index[after], rate))
        sources, targets, rates = zip(*steps, strict=True)

        def change(t, p):
            flux = p[list(sources)] * [rate(t) if callable(rate) else rate for rate in rates]
            return np.bincount(targets, flux, len(p)) - np.bincount(sources, flux, len(p))

        first = np.eye(1, len(self.states))[0]
        self.chances = integrate.solve_ivp(change, (0, until), first, rtol=1e-7, atol=1e-10).y[:, -1]

    def of(self, count):
        return np.bincount([count(state) for state in self.states], self.chances)
