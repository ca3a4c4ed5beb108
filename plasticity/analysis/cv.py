"""CV analysis (Brock et al. 2020): the locus of plasticity from the mean and 1/CV²."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from plasticity.analysis.evoked.as_table import (
    are_sweeps,
    measured_table,
    only_file,
    refuse_sweep_options,
)
from plasticity.analysis.responses import read_responses
from plasticity.recordings.tables import read_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW, _OUTLIER_SD, _DRIFT_P, _RESAMPLES = 20, 4, 0.01, 2000
_ALTERNATION_P, _MOST_PATHWAYS = 0.001, 4


@dataclass(frozen=True, eq=False, kw_only=True)
class CVResult:
    """What `cv_analysis` found.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each connection: the ratios with 95 % intervals, the locus, φ, and ``flags``.
    bins : pandas.DataFrame
        The mean and 1/CV² of consecutive responses.
    responses : pandas.DataFrame
        Every response, with its window and whether it was flagged as an outlier.
    angle_test : dict or None
        A t-test of φ against 0, over two or more connections whose mean clearly changed;
        ``left_out`` names the others. None if several groups have a test each.
    angle_tests : dict
        That test for each ``group`` of the table, such as a pathway, which are never pooled.
    warnings : tuple of str
        What was assumed or left out in reading the table.
    notes : tuple of str
        What was found in raw sweeps.
    """

    table: pd.DataFrame
    bins: pd.DataFrame = field(repr=False)
    responses: pd.DataFrame = field(repr=False)
    angle_test: dict[str, Any] | None
    angle_tests: dict[str, dict[str, Any]] = field(default_factory=dict, repr=False)
    warnings: tuple[str, ...] = ()
    _time_label: str = field(repr=False)
    notes: tuple[str, ...] = ()

    def plot(self) -> "list[Axes]":
        """Draw the time course and the binned 1/CV² beside the CV diagram."""
        from plasticity.analysis.cv_plot import plot_cv

        return plot_cv(self)


def cv_ratios(before: np.ndarray, after: np.ndarray, noise: Any = (0, 0)) -> tuple[Any, Any]:
    """The ratios after/before of the mean and of 1/CV², along the last axis.

    `noise` is the background variance in each. Where it leaves no variance, the second is NaN.
    """
    means = [window.mean(axis=-1) for window in (before, after)]
    first, second = (
        w.var(axis=-1, ddof=1) - v for w, v in zip((before, after), noise, strict=True)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        x = means[1] / means[0]
        return x, np.where((first > 0) & (second > 0), x**2 * first / second, np.nan)


def cv_analysis(
    data: Any,
    amplitude: str | Sequence[str],
    *,
    before: tuple[float, float],
    after: tuple[float, float],
    time: str | None = None,
    by: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    pathways: int | None = None,
    noise: Any = None,
    second: str | None = None,
    unit: str | None = None,
    bin_size: int = 20,
    seed: int = 0,
    **options: Any,
) -> CVResult:
    """Set y = (CV_before/CV_after)² against x = mean_after/mean_before.

    The locus is ``presynaptic`` if the bootstrap interval of y reaches the diagonal or beyond and
    leaves out 1; ``postsynaptic`` if it falls short of the diagonal and reaches 1; ``mixed`` if it
    lies between; and ``undetermined`` if it spans both or the mean has not clearly changed.
    Problems are flagged, and no response is removed.

    Parameters
    ----------
    data, amplitude
        A table or its file, and the column of responses. They may be negative. Several columns,
        or a pattern such as ``"Cell *"``, are a connection each. Or raw sweeps, as for
        `measure_sweeps`, and ``"peak"``, ``"slope"`` or ``"area"``; their pathways are kept apart,
        their `time` is ``"time_min"``, and their noise is subtracted unless `noise` is given.
    before, after
        Windows of `time`, or of row numbers from 0 within each connection. The end is excluded.
    time
        A column of numbers, or of clock times, which become minutes from a connection's first row.
    by
        The column or columns that name each connection, such as ``["cell", "pathway"]``.
    where
        The rows to use, as in ``{"treatment": "control", "cell": ["A", "B"]}``.
    pathways
        The number of pathways between which the rows alternate. Each is a connection.
    noise
        Background to subtract: its standard deviation, or a column of readings.
    second
        The column of each pair's second response. Beside ``P1``, a ``P2`` is found and named.
    unit
        Of the amplitudes, if their header has none.
    bin_size, seed
        Responses in a bin, and the seed of the bootstrap.
    **options
        For raw sweeps: those of `measure_sweeps`, such as ``spikes`` and ``channel``.

    Examples
    --------
    >>> from plasticity import example_file
    >>> file = example_file("simulated_ltd.csv")
    >>> result = cv_analysis(file, "EPSP1", before=(0, 100), after=(100, 300), by="connection")
    >>> set(result.table["locus"]) <= {"presynaptic", "undetermined"}
    True
    """
    windows = {"before": before, "after": after}
    for name, window in windows.items():
        if len(window) != 2 or not window[0] < window[1]:
            raise ValueError(f"{name} must be a start and a later end, but got {window}")
    if max(before[0], after[0]) < min(before[1], after[1]):
        raise ValueError(f"the windows before {before} and after {after} overlap")
    if bin_size < 3:
        raise ValueError(f"bin_size must be at least 3, but got {bin_size}")
    found_in_sweeps: list[str] = []
    if are_sweeps(data):
        by = [
            key.strip()
            for one in ([by] if isinstance(by, str) else by or ())
            for key in one.split(",")
        ]
        table, amplitude, background, found_in_sweeps = measured_table(
            data, amplitude, by, pathways=pathways, unit=unit, **options
        )
        time, unit = time and _clock(table, time), None
        pathways = count if (count := table["pathway"].nunique()) > 1 else None
        if noise is None and (noise := background):
            found_in_sweeps.append("the measured noise is subtracted; --noise 0 leaves it in")
    else:
        refuse_sweep_options(options)
        table = data if isinstance(data, pd.DataFrame) else read_table(only_file(data))
    read = read_responses(
        table,
        amplitude,
        time=time,
        by=by,
        where=where,
        pathways=pathways,
        noise=noise,
        second=second,
        unit=unit,
    )
    responses, noise_sd = read.rows, read.noise_sd
    inside = [responses["time"].between(*window, inclusive="left") for window in windows.values()]
    responses["window"] = np.select(inside, list(windows), "")
    for name, chosen in zip(windows, inside, strict=True):
        if responses["amplitude"][chosen].count() < 3:
            span = f"{responses['time'].min():g} to {responses['time'].max():g}"
            raise ValueError(
                f"the window {name}, {windows[name][0]:g}:{windows[name][1]:g}, holds fewer than 3 "
                f"responses; {read.time_label if time else 'the row number'} runs from {span}"
            )
    valid = responses[(responses["window"] != "") & responses["amplitude"].notna()]
    outliers = valid.groupby(["connection", "window"])["amplitude"].transform(_outliers)
    responses["outlier"] = outliers.reindex(responses.index, fill_value=False).astype(bool)
    groups = responses.groupby("connection", sort=False)
    found = pd.DataFrame(
        {"connection": name} | _connection(rows, noise_sd, seed) | {"unit": read.unit}
        for name, rows in groups
    )
    found["group"] = found["connection"].map(read.groups)
    for name, flags in zip(found["connection"], found["flags"], strict=True):
        flags += read.flags.get(name, [])
    tests = _angle_tests(found)
    bins = pd.DataFrame(
        (row for name, rows in groups for row in _bins(name, rows, bin_size, noise_sd)),
        columns=["connection", "time", "mean", "inverse_cv2"],
    )
    for note in read.notes:
        warnings.warn(note, stacklevel=2)
    return CVResult(
        table=found,
        bins=bins,
        responses=responses,
        angle_test=next(iter(tests.values())) if len(tests) == 1 else None,
        angle_tests=tests,
        warnings=(*table.attrs.get("warnings", ()), *read.notes),
        _time_label="Time (min)" if time == "time_min" else read.time_label,
        notes=tuple(found_in_sweeps),
    )


def _clock(sweeps: pd.DataFrame, name: str) -> str:
    """The column of measured sweeps that a user means by their time."""
    if not name.casefold().startswith(("time", "min")):
        return name
    if sweeps["time_min"].isna().any():
        raise ValueError(
            "the files have no clock; give the time from sweep to sweep, as in --interval '10 s', "
            "or leave out --time, and the windows will count sweeps"
        )
    return "time_min"


def _angle_tests(found: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Test φ in each group, and flag who is left out: without a change, an angle is only noise."""
    tests = {}
    for group, rows in found.groupby("group", sort=False):
        changed = rows["mean_ratio_interval"].map(lambda ends: ends[0] > 1 or ends[1] < 1)
        used = changed & rows["angle_deg"].notna()
        for flags in rows["flags"][~used] if len(rows) > 1 else ():
            flags.append("left out of the test of φ")
        if (angles := rows["angle_deg"][used]).nunique() > 1:
            tests[group] = {
                "connections": len(angles),
                "mean_deg": angles.mean(),
                "sem_deg": angles.sem(),
                "p_value": float(stats.ttest_1samp(angles, 0).pvalue),
                "group": group,
                "left_out": rows["connection"][~used].tolist(),
            }
    return tests


def _outliers(values: pd.Series) -> pd.Series:
    # The spread leaves out the farthest 5 %, so that outliers cannot hide themselves. A median
    # deviation would be near zero for a synapse that mostly fails.
    distance = abs(values - values.median())
    spread = 1.15 * np.sqrt(np.mean(distance[distance <= distance.quantile(0.95)] ** 2))
    return (distance > _OUTLIER_SD * spread) & (len(values) >= 10) & (spread > 0)


def _connection(rows: pd.DataFrame, noise_sd: float, seed: int) -> dict[str, Any]:
    whole = [rows[rows["window"] == name] for name in ("before", "after")]
    windows = [window.dropna(subset="amplitude") for window in whole]
    before, after = (window["amplitude"].to_numpy() for window in windows)
    missing = sum(map(len, whole)) - len(before) - len(after) + int(rows["time"].isna().sum())
    flags = [f"{missing} missing values left out"] if missing else []
    x = y = np.nan
    x_range = y_range = [np.nan, np.nan]
    locus, random = "undetermined", np.random.default_rng(seed)
    for name, window in zip(("before", "after"), windows, strict=True):
        flags += _flags(name, window)
    flags += _alternation(whole)
    if min(len(before), len(after)) >= 3:
        readings = [w["noise"].dropna().to_numpy() if "noise" in w else None for w in windows]
        if any(r is not None and len(r) < 2 for r in readings):
            flags.append("a window has no readings of the noise, so none is subtracted")
            readings = [None, None]
        noise = [noise_sd**2 if r is None else r.var(ddof=1) for r in readings]
        x, y = map(float, cv_ratios(before, after, noise))

        def again(values: np.ndarray) -> np.ndarray:
            return random.choice(values, (100, len(values)))

        draws = []
        for _ in range(_RESAMPLES // 100):
            noise = [noise_sd**2 if r is None else again(r).var(axis=1, ddof=1) for r in readings]
            draws.append(cv_ratios(again(before), again(after), noise))
        xs, ys = np.concatenate(draws, axis=1)
        x_range = _interval(xs)
        if np.isnan(ys).mean() > 0.025:
            flags.append("the variance is too near zero, or the noise's, for 1/CV² to be known")
        elif x <= 0:
            flags.append("the mean changes sign")
        else:
            y_range = _interval(ys)
            locus, remark = _locus(x, xs, ys)
            flags += remark
    sign = 1 if x >= 1 else -1
    means = [window["amplitude"].mean() for window in windows]
    return {
        "mean_ratio": x,
        "inverse_cv2_ratio": y,
        "locus": locus,
        "mean_ratio_interval": x_range,
        "inverse_cv2_ratio_interval": y_range,
        "angle_deg": np.degrees(np.arctan2(sign * (y - 1), sign * (x - 1))) - 45,
        **_both("n", map(len, windows)),
        **_both("mean", means),
        **_both(
            "cv",
            (
                w["amplitude"].std() / (abs(m) or np.nan)
                for w, m in zip(windows, means, strict=True)
            ),
        ),
        **_both("paired_pulse_ratio", map(_paired_pulse, windows)),
        **_both("failures", _failures(np.sign(means[0]) * before, np.sign(means[0]) * after)),
        "missing": missing,
        "flags": flags,
    }


def _both(name: str, values: Any) -> dict[str, Any]:
    return dict(zip((f"{name}_before", f"{name}_after"), values, strict=True))


def _interval(draws: np.ndarray) -> list[float]:
    finite = draws[np.isfinite(draws)]
    return np.percentile(finite, [2.5, 97.5]).tolist() if len(finite) else [np.nan, np.nan]


def _locus(x: float, xs: np.ndarray, ys: np.ndarray) -> tuple[str, list[str]]:
    sign = 1 if x >= 1 else -1
    if _interval(sign * (xs - 1))[0] <= 0:
        return "undetermined", ["the mean has not clearly changed"]
    low, high = _interval(sign * (ys - 1))
    short_of_diagonal = _interval(sign * (ys - xs))[1] < 0
    if low > 0:
        return "mixed" if short_of_diagonal else "presynaptic", []
    against = ["1/CV² moved against the mean, which no change of q alone explains"] * (high < 0)
    return "postsynaptic" if short_of_diagonal else "undetermined", against


def _flags(name: str, window: pd.DataFrame) -> list[str]:
    flags = [f"too few responses {name}: {len(window)}"] if len(window) < _FEW else []
    if len(times := window["time"][window["outlier"]]):
        flags.append(f"outliers {name}, at {', '.join(f'{time:g}' for time in times[:8])}")
    if len(window) > 3 and window[["time", "amplitude"]].nunique().min() > 1:
        line = stats.linregress(window["time"], window["amplitude"])
        if line.pvalue < _DRIFT_P:
            change = line.slope * np.ptp(window["time"]) / window["amplitude"].mean()
            where = "baseline drift" if name == "before" else "drift after"
            flags.append(f"{where} of {change:+.0%} (p = {line.pvalue:.1g})")
    return flags


def _alternation(windows: list[pd.DataFrame]) -> list[str]:
    """A flag if every second, third or fourth response differs, as when pathways take turns."""
    chances = {}
    for period in range(2, _MOST_PATHWAYS + 1):
        each = []
        for window in windows:
            # Ranks keep the test's level with failures and outliers.
            ranks = window["amplitude"].rank().to_numpy()
            turns = [part[np.isfinite(part)] for part in (ranks[k::period] for k in range(period))]
            if min(map(len, turns)) >= 4 and window["amplitude"].nunique() > 1:
                each.append(max(stats.kruskal(*turns).pvalue, 1e-300))
        if each:
            chances[period] = stats.combine_pvalues(each).pvalue
    period = min(chances, key=chances.__getitem__, default=0)
    if not period or chances[period] >= _ALTERNATION_P:
        return []
    return [
        f"the responses alternate with a period of {period} rows (p = {chances[period]:.1g}); "
        f"if pathways take turns, give --pathways {period}"
    ]


def _paired_pulse(window: pd.DataFrame) -> float:
    """A ratio of means, because a mean of ratios is biased by small first responses."""
    if "second" not in window:
        return np.nan
    pairs = window.dropna(subset="second")
    return pairs["second"].mean() / (pairs["amplitude"].mean() or np.nan)


def failure_share(amplitudes: np.ndarray) -> Any:
    """Along the first axis: twice the share of negative amplitudes, plus that of exact zeros."""
    count = 2 * (amplitudes < 0).sum(axis=0) + (amplitudes == 0).sum(axis=0)
    return np.minimum(1, count / np.maximum(1, np.isfinite(amplitudes).sum(axis=0)))


def _failures(*windows: np.ndarray) -> list[float]:
    # With none in either window, the amplitudes may be peaks, which noise never takes below zero.
    shares = [float(failure_share(window)) for window in windows]
    return shares if any(shares) else [np.nan, np.nan]


def _bins(name: Any, rows: pd.DataFrame, size: int, noise_sd: float) -> list[tuple[Any, ...]]:
    """Bins never span the edge of a window, where the mean may jump."""
    rows = rows.dropna(subset=["time", "amplitude"]).sort_values("time", kind="stable")
    bins = []
    for _, stretch in rows.groupby((rows["window"] != rows["window"].shift()).cumsum()):
        for start in range(0, len(stretch) - size + 1, size):
            part = stretch[start : start + size]
            mean = part["amplitude"].mean()
            variance = part["amplitude"].var() - (
                part["noise"].var() if "noise" in part else noise_sd**2
            )
            bins.append(
                (name, part["time"].mean(), mean, mean**2 / variance if variance > 0 else np.nan)
            )
    return bins
