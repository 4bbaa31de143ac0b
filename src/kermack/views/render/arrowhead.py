"""The head of an arrow on a path, in two dimensions or in three."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from mpl_toolkits.mplot3d.proj3d import proj_transform

_SHAPE = np.array([[1, 0], [-1, 0.65], [-0.6, 0], [-1, -0.65], [1, 0]])


class Arrowhead(Line2D):
    """An arrowhead at `here`, pointing to `then`. Its angle is set in `draw`, once the axes have a size and a view."""

    def __init__(self, here: Any, then: Any, **style: Any) -> None:
        super().__init__([], [], markersize=9, markeredgewidth=0, **style)
        self._ends = np.array([here, then])
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        from matplotlib.markers import MarkerStyle
        from matplotlib.path import Path
        from matplotlib.transforms import Affine2D

        axes: Any = self.axes
        flat = self._ends if self._ends.shape[1] == 2 else np.column_stack(proj_transform(*self._ends.T, axes.M)[:2])
        across, up = np.diff(axes.transData.transform(flat), axis=0)[0]
        self.set_data(flat[:1, 0], flat[:1, 1])
        self.set_marker(MarkerStyle(Path(_SHAPE), transform=Affine2D().rotate(np.arctan2(up, across))))
        super().draw(renderer)
