"""The picture of a locus fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from plasticity._plotting import COLOURS, GREY, legend, panels
from plasticity.theory.statltsp import gradients


def _titled(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def plot_locus(fit: Any) -> list[Axes]:
    """See `LocusFit.plot`."""
    plane, ratios = panels(1, 2, size=(9.6, 4.9), width_ratios=(5, 4))
    rows = fit.table
    top = 1.1 * max(rows[["q_before", "q_after", "q_predicted"]].max().max(), fit.bound or 0)
    if fit.bound is not None:
        p, q = np.linspace(0.01, 0.99, 99), np.linspace(top / 200, top, 200)
        own = 0 if fit.direction == "depression" else None
        by_p, by_x = gradients(
            p, q[:, None] / fit.scale, fit.bound / fit.scale, presynaptic_bound=own
        )
        speed = np.hypot(by_p, by_x)
        plane.streamplot(
            p,
            q,
            -by_p / speed,
            -by_x / speed * fit.scale,
            color="0.8",
            linewidth=0.6,
            arrowsize=0.6,
        )
        plane.plot(
            0 if own == 0 else 1,
            fit.bound,
            "X",
            color=COLOURS[2],
            ms=10,
            clip_on=False,
            label="Bound",
        )
    for name, label, colour in (("after", "Observed", COLOURS[3]), ("predicted", "Predicted", "k")):
        changes = (rows[f"{part}_{name}"] - rows[f"{part}_before"] for part in "pq")
        arrows = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.004, "zorder": 3}
        plane.quiver(rows["p_before"], rows["q_before"], *changes, color=colour, **arrows)
        plane.plot([], [], color=colour, label=label)
    if len(beyond := rows[~rows["reached"]]):
        plane.plot(
            beyond["p_after"],
            beyond["q_after"],
            "o",
            color=COLOURS[1],
            mfc="none",
            label="Not reached",
        )
    plane.set(
        xlabel="Release probability P",
        ylabel=_titled("Quantal size q", fit.unit),
        xlim=(0, 1),
        ylim=(0, top),
    )
    for part, name, r, marker in (("p", "P", fit.r_p, "o"), ("q", "q", fit.r_q, "s")):
        observed, predicted = (
            rows[f"{part}_{end}"] / rows[f"{part}_before"] for end in ("after", "predicted")
        )
        ratios.plot(observed, predicted, marker, ms=5, label=f"{name}, r = {r:.2f}")
    ratios.axline((1, 1), slope=1, color=GREY, ls="--", linewidth=0.8, zorder=0)
    ratios.set(xlabel="Observed, after/before", ylabel="Predicted, after/before")
    legend(plane, columns=4)
    legend(ratios, columns=2)
    return [plane, ratios]
