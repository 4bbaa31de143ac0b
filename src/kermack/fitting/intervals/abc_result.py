"""The name under which the command imports `refuse_forecast`."""

from kermack.fitting.intervals.abc_smc import refuse_forecast as refuse_forecast
