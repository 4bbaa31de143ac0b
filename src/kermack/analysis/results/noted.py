"""The base of the results that carry notes."""

from kermack.display import Displayed


class NotedResult(Displayed):
    """A result whose `notes` all qualify it: each states an assumption, or something that was left out."""

    notes: tuple[str, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The `notes`, under the name that every result has."""
        return self.notes
