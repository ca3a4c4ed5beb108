"""Whether statLTSP predicts how a change was split between P and q (Costa et al. 2017)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import interpolate, stats

from plasticity._names import unknown
from plasticity.analysis.connections import read_connections
from plasticity.recordings.columns import amount
from plasticity.recordings.tables import read_table
from plasticity.theory import rivals
from plasticity.theory.flow import Prediction, follow_flow
from plasticity.theory.statltsp import divergence

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DIRECTIONS = ("potentiation", "depression")
_SEARCHED = np.geomspace(0.02, 50, 41)  # bounds, in units of the scale
_RANDOM_PATHS, _MOST_CONNECTIONS = 200, 5000


@dataclass(frozen=True, eq=False, kw_only=True)
class LocusFit:
    """What `fit_locus` found. `bound` and `scale` are per site, in `unit`.

    Attributes
    ----------
    bound : float or None
        None where each connection has its own.
    r_q, r_p : float
        Pearson's r between the observed and the predicted ratios after/before.
    table : pandas.DataFrame
        Each connection, its prediction, the angle between the two changes in (q/scale, P), and
        whether the flow ``reached`` its mean.
    models : pandas.DataFrame
        Correlations and angles of statLTSP and its rivals. ``p_value`` is Wilcoxon's, for a
        model's angles against statLTSP's.
    """

    bound: float | None
    unit: str | None
    scale: float
    direction: str
    r_q: float
    r_p: float
    table: pd.DataFrame = field(repr=False)
    models: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The fit as ``plasticity locus --json`` prints it."""
        names = ("bound", "unit", "r_q", "r_p", "scale", "direction")
        return {
            **{name: getattr(self, name) for name in names},
            **self.models.loc[0, ["mean_angle_deg", "median_angle_deg"]].to_dict(),
            "models": self.models.to_dict("records"),
            "connections": self.table.to_dict("records"),
            "warnings": list(self.warnings),
        }

    def plot(self) -> "list[Axes]":
        """Draw observed and predicted changes over the flow, as in the paper's figure 2A."""
        from plasticity.analysis.locus_plot import plot_locus

        return plot_locus(self)


def fit_locus(
    data: str | Path | pd.DataFrame,
    *,
    bound: Any = None,
    direction: str | None = None,
    sites: float | None = None,
    unit: str | None = None,
    seed: int = 0,
) -> LocusFit:
    """Follow the flow from each connection's P and q until it has the mean that was observed.

    A connection whose mean the flow cannot reach is named, and counts with the flow's start or
    end, whichever comes nearer.

    Parameters
    ----------
    data
        A table or its file, with P and q, or mean and variance, before and after. A column
        ``bound`` gives each connection its own, per site, as for inhibition.
    bound
        As ``"0.68 mV"``, or in the table's unit. By default it is fitted (equation 25).
    direction
        ``"potentiation"``, or ``"depression"``, where P's bound is 0 and `bound` is that of q.
        By default, that of most connections.
    sites
        N, to turn mean and variance into P and q.
    unit, seed
        Of q if its header has none, and of the random paths.

    Examples
    --------
    >>> from plasticity import example_file
    >>> fit = fit_locus(example_file("simulated_connections.csv"))
    >>> fit.direction, fit.unit
    ('potentiation', 'mV')
    """
    if direction not in (None, *_DIRECTIONS):
        raise ValueError(unknown("direction", direction, _DIRECTIONS))
    if sites is not None and not sites > 0:
        raise ValueError(f"sites must be above 0, but got {sites}")
    source = data if isinstance(data, pd.DataFrame) else read_table(data)
    table, units, notes = read_connections(source, sites, unit)
    notes = [*source.attrs.get("warnings", ()), *notes]
    fitted = bound is None and "bound" not in table
    if not (least := 3 if fitted else 1) <= len(table) <= _MOST_CONNECTIONS:
        raise ValueError(
            f"this takes {least} to {_MOST_CONNECTIONS} complete connections, but got {len(table)}"
        )
    scale = table["q_before"].mean()
    p, p_after = table["p_before"].to_numpy(), table["p_after"].to_numpy()
    x, x_after = (table[name].to_numpy() / scale for name in ("q_before", "q_after"))
    mean = p_after * x_after
    own = bound is None and "bound" in table
    if direction is None:
        direction = "own bounds" if own else _DIRECTIONS[bool(np.median(mean / (p * x)) < 1)]
    lower = 0 if direction == "depression" else None

    def nearest(end: Prediction) -> Prediction:
        stay = ~end.reached & (abs(p * x - mean) < abs(end.p * end.q - mean))
        return Prediction(np.where(stay, p, end.p), np.where(stay, x, end.q), end.reached)

    def flow(phi: Any) -> Prediction:
        return nearest(follow_flow(p, x, mean, bound=phi, scale=1, presynaptic_bound=lower))

    def linear(phi: Any) -> Prediction:
        return nearest(rivals.linear_bounded(p, x, mean, bound=np.maximum(phi, 1e-9)))

    changes = np.array([p_after - p, x_after - x])
    if fitted:
        phi, held_out = _fit_bound(flow, p, x, changes)
        theirs, their_held_out = _fit_bound(linear, p, x, changes)
        if not _SEARCHED[1] < phi < _SEARCHED[-2]:
            notes.append("the data do not settle the bound: its fit is at the edge of the search")
        models = {"statLTSP": flow(phi), "statLTSP, leaving one out": flow(held_out)}
        models |= {
            "linear bounded": linear(theirs),
            "linear bounded, leaving one out": linear(their_held_out),
        }
    else:
        phi = (table["bound"].to_numpy() if own else amount("bound", bound, units)) / scale
        models = {"statLTSP": flow(phi), "linear bounded": linear(phi)}
    models |= {
        "shortest path": rivals.shortest_path(p, x, mean, scale=1),
        "random path": rivals.random_path(
            np.tile(p, (_RANDOM_PATHS, 1)), x, mean, scale=1, seed=seed
        ),
        "pre only": rivals.pre_only(p, x, mean),
        "post only": rivals.post_only(p, x, mean),
    }
    ours = models["statLTSP"]
    angles = {name: _angles(end, p, x, changes) for name, end in models.items()}
    scores = pd.DataFrame(
        {
            "model": name,
            "r_q": _correlation(x_after / x, end.q / x),
            "r_p": _correlation(p_after / p, end.p / p),
            "mean_angle_deg": angles[name].mean(),
            "median_angle_deg": angles[name].median(),
            "p_value": _paired_test(angles[name] - angles["statLTSP"]),
        }
        for name, end in models.items()
    )
    table = table.assign(
        p_predicted=ours.p,
        q_predicted=ours.q * scale,
        angle_deg=angles["statLTSP"],
        reached=ours.reached,
        divergence_before=divergence(p, x, phi),
        divergence_after=divergence(np.minimum(p_after, 1 - 1e-9), x_after, phi),
    )
    if len(beyond := table["connection"][~table["reached"]]):
        notes.append(f"the flow cannot reach the observed mean of: {', '.join(beyond)}")
    if units.unit is None:
        notes.append("q has no known unit, so the bound is in the file's numbers; give --unit")
    return LocusFit(
        bound=None if own else float(phi * scale),
        unit=units.unit,
        scale=float(scale),
        direction=direction,
        r_q=float(scores["r_q"][0]),
        r_p=float(scores["r_p"][0]),
        table=table,
        models=scores,
        warnings=tuple(notes),
    )


def _fit_bound(
    model: Callable[[Any], Prediction], p: np.ndarray, x: np.ndarray, changes: np.ndarray
) -> tuple[Any, np.ndarray]:
    """The best bound, and for each connection the best without it. All fits share one grid."""
    used = np.vstack([np.ones(len(p)), 1 - np.eye(len(p))]).astype(bool)
    variances = np.array([changes[:, rows].var(axis=1, ddof=1) for rows in used]) + 1e-12

    def costs(bounds: np.ndarray) -> np.ndarray:
        end = model(bounds[:, None])
        errors = (np.array([end.p - p, end.q - x]) - changes[:, None]) ** 2
        return np.einsum("vbf,fv->bf", errors @ used.T, 1 / variances)

    best = costs(_SEARCHED).argmin(axis=0)
    cells = {
        cell for index in best for cell in (index - 1, index) if 0 <= cell < len(_SEARCHED) - 1
    }
    grid = np.unique([np.geomspace(_SEARCHED[cell], _SEARCHED[cell + 1], 9) for cell in cells])
    fine = np.geomspace(grid[0], grid[-1], 5000)
    curves = interpolate.Akima1DInterpolator(grid, costs(grid))(fine.clip(grid[0], grid[-1]))
    found = fine[curves.argmin(axis=0)]
    return found[0], found[1:]


def _angles(end: Prediction, p: np.ndarray, x: np.ndarray, changes: np.ndarray) -> pd.Series:
    """Between predicted and observed changes, averaged over any repeats; NaN if either is none."""
    turn = ((end.p - p) + 1j * (end.q - x)) * (changes[0] - 1j * changes[1])
    degrees = np.where(abs(turn) > 1e-14, abs(np.angle(turn, deg=True)), np.nan)
    return pd.DataFrame(np.atleast_2d(degrees)).mean()


def _correlation(observed: np.ndarray, predicted: np.ndarray) -> float:
    predicted = np.atleast_2d(predicted)
    if len(observed) < 3 or min(np.ptp(observed), np.ptp(predicted, axis=1).min()) < 1e-9:
        return np.nan
    return float(np.corrcoef(observed, predicted)[0, 1:].mean())


def _paired_test(differences: pd.Series) -> float:
    differences = differences.dropna()
    return float(stats.wilcoxon(differences).pvalue) if (differences != 0).sum() > 1 else np.nan
