"""The immutable Model, and what can be read from its structure alone."""

from kermack.model.model import Edit, Model
from kermack.model.parts import Account, Assignment, Economics, Event, Flow, Parameter, start_name

__all__ = ["Account", "Assignment", "Economics", "Edit", "Event", "Flow", "Model", "Parameter", "start_name"]
