"""The output times at which a model is compared with data."""

import math
from collections.abc import Sequence

import numpy as np

from kermack.arrays import Indices
from kermack.formats.data.series import Series


class Schedule:
    """The output times that some series need, and the rows among them at which each is observed.

    `times` rises from 0 and ends with infinity. `rows` has a pair for each series: the first row of each period, or
    None where every period is one row, and the last row of each.
    """

    def __init__(self, series: Sequence[Series]) -> None:
        edges = {0.0, math.inf}
        for one in series:
            edges.update(one.end.tolist(), one.begin.tolist() if one.counted else ())
        self.times = np.array(sorted(edges if len(edges) > 2 else {*edges, 1e-9}))
        self.rows: list[tuple[Indices | None, Indices]] = []
        for one in series:
            last = self.times.searchsorted(one.end)
            first = self.times.searchsorted(one.begin) + 1 if one.counted else last
            self.rows.append((None if first is last or (first == last).all() else first, last))
