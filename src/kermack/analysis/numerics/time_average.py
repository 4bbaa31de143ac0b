"""The former home of `period_of`."""

from kermack.analysis.numerics.periodicity import period_of as period_of
