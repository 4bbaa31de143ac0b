"""The methods by which every model and result shows itself.

They import `kermack.views` when they are called, which is the only import in Kermack that runs upward.
"""

import os
from typing import TYPE_CHECKING, Any

from kermack.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Displayed:
    """A model or result that can be drawn, turned into JSON types, and shown in a notebook."""

    def __init_subclass__(cls) -> None:
        # A `repr` names files and scenarios, and goes straight to the terminal.
        if written := vars(cls).get("__repr__"):
            cls.__repr__ = lambda self: printable(written(self))  # type: ignore[method-assign]

    def plot(self, path: str | os.PathLike[str] | None = None, **options: Any) -> "Figure":
        """Draw the figure that the command's ``--plot`` draws.

        Parameters
        ----------
        path : str or os.PathLike, optional
            Also save the figure here, as PNG, SVG or PDF by the ending.
        **options
            The command's options for the figure, which depend on the type of result:

            show : str or sequence of str
                The compartments, named flows or definitions to draw, for a `Trajectory` or an `Ensemble`. The
                compartments to draw, for an `AgeTrajectory`.
            log : bool
                Use a logarithmic scale, for a `Trajectory`, an `Ensemble` or a `BifurcationDiagram`.
            major : float
                The new infections that make an outbreak major, for an `Ensemble`.
            outcome : str
                What to draw of each run of a `Sweep`, such as ``"peak(I)"``, ``"final(R)"`` or ``"R0"``.
            forecast : int
                How many periods to predict beyond the data, for a `Fit`.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure. It is made without pyplot, so it opens no window; a notebook shows it.

        Raises
        ------
        InputError
            If this type of result has no such option, if `path` cannot be written, or if there is nothing to draw.

        Examples
        --------
        >>> import kermack as km
        >>> figure = km.simulate(km.load("sir")).plot("sir.png", show="I", log=True)
        >>> figure.axes[0].get_yscale()
        'log'
        """
        from kermack.views.registry import present

        return present(self, **options).plot(path)

    def to_dict(self, **options: Any) -> dict[str, Any]:
        """Return what the command's ``--json`` prints.

        Parameters
        ----------
        **options
            Those options of `plot` that change the numbers: `outcome` for a `Sweep`, and `major` for an `Ensemble`.

        Returns
        -------
        dict
            New dictionaries, lists, strings, numbers, booleans and None, ready for `json.dump`. A number that is NaN
            or infinite becomes None.

        Examples
        --------
        >>> import kermack as km
        >>> km.load("sir").to_dict()["compartments"]
        ['S', 'I', 'R']
        """
        from kermack.views.registry import present

        return present(self, **options).to_dict()

    def _repr_html_(self) -> str | None:
        from kermack.views.registry import present

        return present(self).html()
