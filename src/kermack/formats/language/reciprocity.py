"""A check on the orientation of contact matrices: i's contacts with j must add up to j's contacts with i."""

from collections.abc import Iterator

import numpy as np

from kermack.arrays import Floats
from kermack.formats.language.index_expansion import Expanded
from kermack.formats.language.indices import Axis, split_name
from kermack.model import Model

# Published matrices are not quite reciprocal: the United Kingdom's is out by 17%, and by 21% when transposed.
_NOTICEABLE, _CLEARLY_MORE = 0.05, 1.2


def orientation_warnings(expanded: Expanded, model: Model) -> Iterator[str]:
    """A warning for each contact matrix that would be clearly more reciprocal if it were transposed."""
    for table, (name, axes) in expanded.expander.tables.items():
        if len(axes) == 2 and axes[0] is axes[1] and name not in expanded.expander.not_contacts:
            sizes, matrix = _sizes(expanded, model, axes[0]), table.array(axes)
            rows, columns = np.nonzero((linked := matrix != 0) | linked.T)
            rows, columns = rows[rows < columns], columns[rows < columns]
            there, back = matrix[rows, columns], matrix[columns, rows]
            own = _imbalance(sizes[rows] * there, sizes[columns] * back)
            transposed = _imbalance(sizes[rows] * back, sizes[columns] * there)
            if sizes.all() and own > max(_NOTICEABLE, _CLEARLY_MORE * transposed):
                yield (
                    f"{table.grid.name} may be transposed: the contacts between groups are out of balance by "
                    f"{own:.0%}, and would be by {transposed:.0%} the other way round. "
                    f"In `{name}`, the row is the person and the column is whom they meet."
                )


def _sizes(expanded: Expanded, model: Model, axis: Axis) -> Floats:
    sizes = np.zeros(len(axis.labels))
    for name, people in model.start.items():
        stem, labels, _ = split_name(name)
        for own, label in zip(expanded.families.shapes.get(stem, ()), labels, strict=True):
            if own is axis:
                sizes[axis.positions[label]] += people
    return sizes


def _imbalance(there: Floats, back: Floats) -> float:
    """The share of the contacts between different groups that is not reciprocated, from each pair's both ways."""
    between = abs(there + back).sum()
    return float(abs(there - back).sum() / between) if between > 0 else 0.0
