"""Every rule on every experiment that it can run."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, ms
from matplotlib.axes import Axes

from protocols.engine.workers import Workers
from protocols.experiments.dataset import BUILT_IN, Dataset
from protocols.experiments.entries import Entry, entries, predict, published_rules
from protocols.experiments.plots import plot_points, plot_scores
from protocols.running.conditions import Condition, Run
from protocols.running.planning import refusal

BASELINE = "no change"


@dataclass(frozen=True, eq=False, kw_only=True)
class Scores:
    """What `score` found.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each parameter set and experiment: the ``error``, the ``protocol`` that was run,
        whether the set was ``fitted`` on this experiment, and why it ``cannot_run``, if so.
    points : pandas.DataFrame
        Each point of each row, with ``predicted_percent`` beside the data.
    """

    table: pd.DataFrame
    points: pd.DataFrame = field(repr=False)

    def plot(self) -> Axes:
        """Draw the errors, coloured against that of no change."""
        return plot_scores(self.table, BASELINE)

    def plot_points(self) -> list[Axes]:
        """Draw each experiment's data beside the predictions of the rules that come nearest."""
        return plot_points(self.table, self.points, BASELINE)


def datasets(experiments: Any) -> list[Dataset]:
    """From names, files or datasets; all of the package's by default."""
    chosen = _listed(experiments, BUILT_IN)
    found = [one if isinstance(one, Dataset) else Dataset.load(one) for one in chosen]
    if len({one.name for one in found}) < len(found):
        raise ValueError("two of the experiments have the same name")
    return found


def _listed(given: Any, default: Any) -> list[Any]:
    if given is None:
        return list(default)
    if isinstance(given, list | tuple) and not given:
        raise ValueError("the list of rules or experiments is empty; leave it out for all of them")
    return list(given) if isinstance(given, list | tuple) else [given]


def score(
    rules: Any = None,
    experiments: Any = None,
    *,
    idealised: bool = False,
    trials: int = 1,
    seed: int = 0,
    dt: Quantity = 0.05 * ms,
    jobs: int | None = None,
    executor: Any = None,
    progress: bool = True,
) -> Scores:
    """The mean of ((model − data)/SEM)² for each rule and experiment, beside that of no change.

    Delays are from spike to spike for every rule.

    Parameters
    ----------
    rules
        Models, files, names such as ``"triplet"``, or one set as in ``"triplet:hippocampus_full"``.
        By default, every published set.
    experiments
        Names, files or `Dataset` objects. By default, all of the package's.
    idealised
        Replace bursts by one train of pairs, as is usual in simulations.
    trials, seed, dt, jobs, executor, progress
        As for `simulate`.

    Examples
    --------
    >>> score("triplet:visual_cortex_nearest", "sjostrom2001").table["error"].round(1).tolist()
    [9.2, 0.5]
    """
    chosen = [entry for rule in _listed(rules, published_rules()) for entry in entries(rule)]
    run, workers = Run(trials=trials, seed=seed, dt=dt), Workers(jobs, executor, progress)
    return score_entries(chosen, datasets(experiments), idealised, run, workers)


def score_entries(
    chosen: Sequence[Entry], data: Sequence[Dataset], idealised: bool, run: Run, workers: Workers
) -> Scores:
    """`score`, for rules and experiments that have been looked up."""
    rows: list[tuple[dict[str, Any], Dataset, list[Condition]]] = []
    for real in data:
        baseline = {"rule": BASELINE, "parameters": "", "experiment": real.name, "error": 0.0}
        rows.append((baseline | {"protocol": "", "fitted": False}, real, []))
        for entry, name in zip(chosen, _distinct_names(chosen), strict=True):
            about = entry.about
            dataset = real.idealised(about.pairs) if idealised else real
            own = entry.conditions(dataset.protocols)
            reason = next(filter(None, (refusal(condition, run) for condition in own)), None)
            row = {
                "rule": entry.rule,
                "parameters": name,
                "experiment": real.name,
                "error": np.nan,
                "protocol": "real" if dataset is real else f"one train of {about.pairs} pairs",
                "fitted": about.fitted_on == real.name,
                "cannot_run": reason,
                "fitted_on": about.fitted_on,
                "fitted_protocol": about.protocol,
                "source": about.source,
            }
            rows.append((row, real, [] if reason else own))

    conditions = [condition for *_, own in rows for condition in own]
    changes = iter(predict(conditions, run, workers) if conditions else ())
    points = []
    for row, dataset, own in rows:
        if row.get("cannot_run"):
            continue
        predicted = np.array([next(changes) for _ in own] or [0.0] * len(dataset.table))
        row["error"] = float(dataset.error(predicted))
        labels = {key: row[key] for key in ("rule", "parameters", "experiment")}
        own_points = dataset.table.assign(predicted_percent=predicted)
        points.append(pd.DataFrame(labels, own_points.index).join(own_points))
    table = pd.DataFrame(row for row, *_ in rows)
    return Scores(table=table, points=pd.concat(points, ignore_index=True))


def _distinct_names(chosen: Sequence[Entry]) -> Iterator[str]:
    seen: Counter[tuple[str, str]] = Counter()
    for rule, name, _ in chosen:
        seen[rule, name] += 1
        yield name if seen[rule, name] == 1 else f"{name} {seen[rule, name]}"
