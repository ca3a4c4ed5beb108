"""Fitting a rule's parameters to one experiment."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, get_dimensions, ms
from scipy.optimize import differential_evolution

from neurons.cable.group import DISTANCE
from plasticity._fields import Amounts, Spec, values_of, whole
from plasticity._names import unknown
from plasticity._progress import Progress
from plasticity.synapses.model import ParameterSet, SynapseModel
from protocols.engine.workers import Workers
from protocols.experiments.entries import Entry, entries, predict
from protocols.experiments.scoring import Scores, datasets, score_entries
from protocols.results.files import write_document
from protocols.running.conditions import Run, field_paths
from protocols.running.planning import refusal
from protocols.running.variants import Variants, changed

_CANDIDATES = 12  # in each generation, for each parameter


@dataclass(frozen=True, eq=False, kw_only=True)
class RuleFit:
    """What `fit_rule` found.

    Attributes
    ----------
    model
        The rule with its fitted parameters.
    error, error_before : float
        On the experiment that was fitted.
    converged : bool
        False if the search ran out of generations.
    table : pandas.DataFrame
        Each parameter before and after, with its bounds.
    scores : Scores
        The initial and the fitted set on every experiment, those that were not fitted included.
    """

    model: SynapseModel
    error: float
    error_before: float
    converged: bool
    table: pd.DataFrame = field(repr=False)
    scores: Scores = field(repr=False)
    _about: dict[str, Any] = field(repr=False)

    def save(self, path: str | Path) -> None:
        """Write the parameters as TOML, which an experiment's ``[synapse]`` loads with ``from``."""
        write_document({"synapse": self.model.describe(), **self._about}, Path(path))


def _all_specs(model: SynapseModel) -> dict[str, Spec]:
    return {".".join(path[1:]): spec for path, spec in field_paths(model, ("synapse",))}


def _get(model: SynapseModel, name: str) -> Any:
    return reduce(lambda owner, part: values_of(owner)[part], name.split("."), model)


def _usual_bounds(name: str, value: Any, spec: Spec) -> tuple[Any, Any]:
    """A tenth to ten times a value, within the field's limits; for 0, the limits themselves."""
    number = float(value)
    low, high = sorted((number / 10, number * 10)) if number else (-np.inf, np.inf)
    if spec.above is not None and low <= spec.above:
        low = spec.above + (number - spec.above) / 10
    low = low if spec.least is None else max(low, spec.least)
    high = high if spec.most is None else min(high, spec.most)
    if np.isinf(high - low):
        raise ValueError(
            f"{name} is 0, which gives no scale to search on; give its bounds, as in "
            f"vary={{{name!r}: (low, high)}}, or name the other parameters in vary"
        )
    return Quantity(low, dim=get_dimensions(value)), Quantity(high, dim=get_dimensions(value))


def _bounds(model: SynapseModel, vary: Any) -> dict[str, tuple[Any, Any]]:
    specs = _all_specs(model)
    numeric = [
        n
        for n, spec in specs.items()
        if spec.measured and isinstance(_get(model, n), float | Quantity)
    ]
    vary = vary or list(model.fit_bounds) or [name for name in numeric if name != "efficacy"]
    given = (
        dict(vary)
        if isinstance(vary, Mapping)
        else dict.fromkeys([vary] if isinstance(vary, str) else vary)
    )
    bounds = {}
    for name, ends in given.items():
        if name in specs and specs[name].numeric and not specs[name].measured:
            raise ValueError(
                f"{name} is a whole number, which cannot be fitted; sweep it, or in a model of "
                "your own annotate it as float"
            )
        if name not in numeric:
            raise ValueError(unknown("parameter to fit", name, numeric))
        value = _get(model, name)
        if ends is None:
            ends = model.fit_bounds.get(name)
        if ends is None:
            ends = _usual_bounds(name, value, specs[name])
        if isinstance(ends, str) or not np.iterable(ends) or len(ends := list(ends)) != 2:
            raise ValueError(f"the bounds of {name} must be (low, high), but are {ends!r}")
        low, high = (
            specs[name].check(f"each bound of {name}", specs[name].read(name, end)) for end in ends
        )
        if (
            not get_dimensions(low) is get_dimensions(high) is get_dimensions(value)
            or not low < high
        ):
            raise ValueError(
                f"the bounds of {name} must rise, in the unit of {value}, but are {low} and {high}"
            )
        bounds[name] = (low, high)
    if not bounds:
        raise ValueError("this rule has no parameters to fit; whole numbers cannot be fitted")
    return bounds


def fit_rule(
    rule: Any,
    experiment: Any,
    vary: Mapping[str, Any] | Sequence[str] | None = None,
    *,
    idealised: bool = False,
    generations: int = 100,
    trials: int = 1,
    seed: int = 0,
    dt: Quantity = 0.05 * ms,
    jobs: int | None = None,
    executor: Any = None,
    progress: bool = True,
) -> RuleFit:
    """Lower a rule's `score` on one experiment by differential evolution.

    Each generation is simulated as one sweep, on one binary.

    Parameters
    ----------
    rule, experiment
        One of each, as for `score`. A bare name starts from the rule's first set.
    vary
        The parameters to fit, as names or with their ``(low, high)``. By default the rule's
        ``fit_bounds``; a parameter that has none gets a tenth to ten times its value, within its
        limits. Whole numbers are not fitted.
    generations
        At most this many.
    idealised, trials, seed, dt, jobs, executor, progress
        As for `score`.

    Examples
    --------
    >>> fit = fit_rule("pair", "wang2005", {"a_plus": (0, 0.02)})
    >>> fit.error < fit.error_before
    True
    """
    start, (real,) = entries(rule)[0], datasets([experiment])
    whole(1).check("generations", generations)
    data = real.idealised(start.about.pairs) if idealised else real
    first = start.about.model.without_noise()
    bounds = _bounds(first, vary)
    run, workers = Run(trials=trials, seed=seed, dt=dt), Workers(jobs, executor, progress)
    for condition in start.conditions(data.protocols):
        if reason := refusal(condition, run):
            raise ValueError(f"{start.rule} cannot run {data.name}: {reason}")
    ends = np.array([[float(end) for end in pair] for pair in bounds.values()])
    initial = np.array([float(_get(first, name)) for name in bounds])

    def variants(candidates: np.ndarray) -> Variants:
        """The rule with each column of values."""
        values = {
            tuple(name.split(".")): Amounts(row, get_dimensions(low))
            for (name, (low, _)), row in zip(bounds.items(), candidates, strict=True)
        }
        return Variants(first, values, dict.fromkeys(values, np.arange(candidates.shape[1])))

    quiet, errors = dataclasses.replace(workers, progress=False), []

    def cost(candidates: np.ndarray) -> np.ndarray:
        models = variants(candidates)
        conditions = start.crossed(data.protocols, models)
        found = data.error(predict(conditions, run, quiet).reshape(len(models), -1))
        errors.append(found)
        bar.update(0, len(errors) / (generations + 1))
        return np.nan_to_num(found, nan=np.inf)

    with Progress("Fitting", [1.0], progress) as bar, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # poor candidates fire cells and lose spikes
        width = np.ptp(ends, axis=1)
        best = differential_evolution(
            cost,
            ends,
            x0=initial.clip(ends[:, 0] + 1e-12 * width, ends[:, 1] - 1e-12 * width),
            maxiter=generations,
            popsize=_CANDIDATES,
            atol=1e-4,
            seed=seed,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
    fitted = variants(best.x[:, None]).values
    model = changed(start.about.model, {path: values[0] for path, values in fitted.items()})
    protocol = "real" if data is real else "idealised"
    about = ParameterSet(
        model, "this fit", real.name, protocol, start.about.distance, start.about.pairs
    )
    others = [one for one in datasets(None) if one.name != real.name]
    scores = score_entries(
        [start, Entry(start.rule, "fitted", about)], [real, *others], idealised, run, workers
    )
    _, before, after = scores.table["error"][:3]
    specs = _all_specs(first)
    rows = [
        (name, *(specs[name].write(x) for x in (_get(first, name), _get(model, name), *pair)))
        for name, pair in bounds.items()
    ]
    record = {"experiment": real.name, "protocol": protocol, "error": after, "seed": seed}
    record |= {"start": f"{start.rule}:{start.parameters}", "varied": list(bounds)}
    record["pairs"] = None if data is real else about.pairs
    return RuleFit(
        model=model,
        error=float(after),
        error_before=float(before),
        converged=bool(best.success),
        table=pd.DataFrame(rows, columns=["parameter", "before", "after", "low", "high"]),
        scores=scores,
        _about={"run": {"distance": DISTANCE.write(about.distance)}, "fit": record},
    )
