"""How models and results show themselves in a notebook."""

from importlib import import_module


class Displayed:
    """Shown as HTML by `kermack.views.notebook.html`, which is looked up only when a notebook asks."""

    def _repr_html_(self) -> str | None:
        return import_module("kermack.views.notebook").html(self)
