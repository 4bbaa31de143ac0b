"""A fit's prediction or forecast as a table, as JSON and as a figure."""

from typing import Any

import numpy as np

from kermack.arrays import Floats
from kermack.fitting import Prediction
from kermack.formats.data.series import Clock
from kermack.views.render.blocks import Table
from kermack.views.render.colours import RED
from kermack.views.render.output import percent, readable, readable_range
from kermack.views.render.style import Figure, new_figure, plain_numbers, styled, time_axis
from kermack.views.view import View

_MOST_ROWS, MOST_PANELS = 16, 12


def times_json(clock: Clock, time: Floats) -> dict[str, Any]:
    """The times, and their dates where the data has a calendar."""
    return {"time": time, **({"date": list(map(clock.label, time))} if clock.dated else {})}


def forecast_json(prediction: Prediction) -> dict[str, Any]:
    keys = ("value", "low", "high", "data_low", "data_high")
    return {
        "forecast": [
            {"column": one.name, **times_json(prediction.clock, one.time), **{key: getattr(one, key) for key in keys}}
            for one in prediction.courses
        ]
    }


def forecast_table(prediction: Prediction) -> tuple[list[str], list[list[str]]]:
    """The header and some evenly spaced rows of each series, among them its last."""
    rows, level = [], percent(prediction.level)
    for one in prediction.courses:
        last = len(one.time) - 1
        for i in range(last, -1, -(last // _MOST_ROWS + 1))[::-1]:
            bands = readable_range(one.low[i], one.high[i], 3), readable_range(one.data_low[i], one.data_high[i], 3)
            rows.append([one.name, prediction.clock.label(one.time[i]), readable(one.value[i], 3), *bands])
    return ["forecast", "", "expected", f"{level} for the model", f"{level} for the data"], rows


@styled
def prediction_figure(prediction: Prediction) -> Figure:
    """A panel for each series, with its expected value and both bands."""
    courses, level = prediction.courses[:MOST_PANELS], percent(prediction.level)
    figure = new_figure(8, 1.6 + 2.4 * len(courses))
    for axes, one in zip(figure.subplots(len(courses), squeeze=False, sharex=True)[:, 0], courses, strict=True):
        time = prediction.clock.shown(one.time)
        axes.plot(time, one.value, color=RED, marker="o" if len(time) < 30 else "", markersize=4, label="expected")
        data_low = one.data_low if (one.low < 0).any() else np.maximum(one.data_low, 0)  # as in the fit's own figure
        for low, high, alpha, what in ((one.low, one.high, 0.33, "model"), (data_low, one.data_high, 0.13, "data")):
            if np.isnan(low).all():  # a stochastic fit has no band for the model
                continue
            look: dict[str, Any] = {"color": RED, "alpha": alpha, "label": f"{level} for the {what}"}
            if len(time) > 1:
                axes.fill_between(time, low, high, linewidth=0, **look)
            else:
                axes.vlines(time, low, high, linewidth=12, **look)
        axes.set_ylabel(one.name[:60])
        plain_numbers(axes.yaxis)
    time_axis(axes, prediction.clock.dated, "Time")
    if len(time) == 1:
        axes.set_xticks(time, [prediction.clock.label(one.time[0])])
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


VIEW = View(
    title="Forecast",
    json=lambda prediction: {"level": prediction.level, **forecast_json(prediction), "warnings": prediction.warnings},
    blocks=lambda prediction: [Table(*forecast_table(prediction))],
    figure=prediction_figure,
)
