"""SBML in and out. An SBML file is read by turning it into model text, so both give the same Model."""
# ruff: noqa: F401

from kermack.formats.sbml.exporting import left_out, to_sbml
from kermack.formats.sbml.importing import from_sbml
