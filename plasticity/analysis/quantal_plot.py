"""The picture of a quantal fit."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes

from plasticity._plotting import COLOURS, legend, literal, panels


def plot_quantal(fits: Mapping[str, Any]) -> list[Axes]:
    """One `QuantalFit`, or several by name."""
    means, cvs = panels(1, 2, size=(8.6, 4))
    for colour, (name, fit) in zip(COLOURS, fits.items(), strict=False):
        rows = fit.pulses
        values = f"N {fit.sites}, p {fit.p_release:.2f}, q {fit.q:.3g} {fit.unit or ''}".strip()
        if fit.tau_fac_ms is not None:
            values += f",\nτ_fac {fit.tau_fac_ms:.0f} ms"
        label = literal(f"Data {name}")
        means.errorbar(
            rows["pulse"], rows["mean"], rows["sem"], fmt="o", color=colour, ms=4, label=label
        )
        cvs.plot(rows["pulse"], rows["cv"], "o", color=colour, ms=4)
        style = "-" if len(rows) > 1 else "_"
        means.plot(
            rows["pulse"], rows["fitted_mean"], style, color=colour, ms=30, label=f"Fit: {values}"
        )
        cvs.plot(rows["pulse"], rows["fitted_cv"], style, color=colour, ms=30)
    unit = f" ({fit.unit})" if fit.unit else ""
    for ax, title in ((means, f"Mean ± SEM{unit}"), (cvs, "CV")):
        ax.set(xlabel="Pulse", ylabel=title, ylim=(0, 1.05 * ax.get_ylim()[1]))
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    legend(means, columns=2)
    return [means, cvs]
