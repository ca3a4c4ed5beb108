"""Running conditions, and tabulating what changed."""

import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from brian2 import Quantity

from plasticity._fields import in_unit, powers_of
from plasticity._units import column_name, customary_unit, parse_unit
from plasticity.synapses.blocks import Blocks
from protocols import probes
from protocols.conditions import Condition, Run
from protocols.engine.batch import CELL_VOLTAGES, Trial, pack
from protocols.engine.workers import Workers
from protocols.planning import RESPONSE, TRACE, copies_of, plan

_NO_EPSP = 1e-7  # volts; what a synapse without receptors measures is rounding


class Measured(NamedTuple):
    """The tables of a `Result`. In the others, ``row`` is the row of the first."""

    table: pd.DataFrame
    synapses: pd.DataFrame | None
    traces: pd.DataFrame | None
    responses: pd.DataFrame | None


def measure_conditions(conditions: Sequence[Condition], run: Run, workers: Workers) -> Measured:
    """A row for each trial of each condition, in that order."""
    dt = float(run.dt)
    trials = plan(conditions, run, workers)
    owners = [condition for condition in conditions for _ in range(run.trials)]
    workers.run(pack(trials, dt, run.seed), "Inductions")

    on_cells = [number for number, trial in enumerate(trials) if trial.site is not None]
    tested = probes.somatic_epsps(
        [trials[number] for number in on_cells],
        [owners[number].synapse.learnt for number in on_cells],
        dt,
        workers,
    )
    epsps = dict(zip(on_cells, tested, strict=True))
    table = pd.DataFrame(
        {"trial": number % run.trials} | _row(condition, trial, epsps.get(number), dt)
        for number, (condition, trial) in enumerate(zip(owners, trials, strict=True))
    )
    _warn(table, sum(bool(fired.any()) for _, fired in tested))
    synapses = traces = responses = None
    if run.snapshots > 1 or any(
        trial.schedule.synapses > copies_of(owner.synapse)
        for trial, owner in zip(trials, owners, strict=True)
    ):
        synapses = _stack(
            _series(trial, owners[number].synapse.learnt, dt) | _on_cell(trial, epsps.get(number))
            for number, trial in enumerate(trials)
        )
    if run.record:
        traces = _stack(
            _series(trial, [name for name in trial.samples if name.startswith(TRACE)], dt)
            for trial in trials
        )
    if all(RESPONSE in trial.samples for trial in trials):
        responses = _stack(_responses(trial, dt) for trial in trials)
    return Measured(table, synapses, traces, responses)


@lru_cache(maxsize=256)
def _unit(blocks: Blocks, variable: str) -> tuple[str, float]:
    """The unit in which tables show a variable, and its size in SI."""
    if variable in CELL_VOLTAGES:
        return "mV", 1e-3
    unit = customary_unit(powers_of(Quantity(1, dim=blocks.stored()[variable].dim)))
    return unit, parse_unit(unit).size


def _row(condition: Condition, trial: Trial, epsps: Any, dt: float) -> dict[str, Any]:
    model, schedule = condition.synapse, trial.schedule
    response = model._response(trial.readings) if epsps is None else epsps[0]
    before, after = response[[0, -1]].mean(axis=1)
    responds = abs(before) > (0 if epsps is None else _NO_EPSP)
    row = {"change_percent": 100 * (after / before - 1) if responds else np.nan}
    row |= schedule.columns
    asked = len(schedule.pulses) + len(schedule.peaks)
    row |= {"pre_spikes": sum(map(len, schedule.pre)) // copies_of(model), "post_spikes": asked}
    row["duration_s"] = round(trial.end * dt, 9)
    if trial.site is not None:
        row |= {
            "post_spikes": int(trial.readings["spike_count"][0, 0]),
            "post_spikes_asked": asked,
            "distance_um": in_unit(condition.distance, "um"),
            "realised_distance_um": in_unit(trial.site.cell.distance[trial.site.rows].mean(), "um"),
            "epsp_before_mV": before * 1e3,
            "epsp_after_mV": after * 1e3,
        }
        if len(schedule.peaks):
            row["spike_latency_ms"] = round(trial.site.latency * dt * 1e3, 9)
    for name, values in trial.each.items():
        unit, size = _unit(trial.blocks, name)
        row[column_name(f"{name}_before", unit)] = values.mean() / size
    for name in model.learnt:
        unit, size = _unit(trial.blocks, name)
        first, last = trial.readings[name][[0, -1]].mean(axis=1) / size
        row[column_name(f"{name}_before", unit)] = round(float(first), 12)
        row[column_name(f"{name}_after", unit)] = float(last)
    return row


def _series(trial: Trial, names: Sequence[str], dt: float) -> dict[str, np.ndarray]:
    """Samples taken at the same times, as columns that broadcast to times × synapses."""
    columns = {
        "synapse": np.arange(trial.schedule.synapses),
        "time_ms": np.round(trial.samples[names[0]].steps[:, None] * dt * 1e3, 9),
    }
    for name in names:
        variable = trial.samples[name].variable
        unit, size = _unit(trial.blocks, variable)
        columns[column_name(variable, unit)] = trial.readings[name] / size
    return columns


def _responses(trial: Trial, dt: float) -> dict[str, np.ndarray]:
    """Of the first synapse, which is the one that probes reach."""
    _, (time, _), (name, values) = _series(trial, [RESPONSE], dt).items()
    pulses = np.concatenate([np.indices(probe.shape)[1].ravel() for probe in trial.schedule.probes])
    times = np.round((trial.samples[RESPONSE].steps - 1) * dt * 1e3, 9)
    return {"sweep": np.cumsum(pulses == 0) - 1, "pulse": pulses, time: times, name: values[:, 0]}


def _on_cell(trial: Trial, epsps: Any) -> dict[str, np.ndarray]:
    if trial.site is None:
        return {}
    distance = np.round(trial.site.cell.distance[trial.site.rows] * 1e6, 9)
    return {"realised_distance_um": distance, "epsp_mV": epsps[0] * 1e3, "fires_cell": epsps[1]}


def _stack(parts: Any) -> pd.DataFrame:
    frames = []
    for number, columns in enumerate(parts):
        values = (array.T.ravel() for array in np.broadcast_arrays(*columns.values()))
        frames.append(pd.DataFrame({"row": number, **dict(zip(columns, values, strict=True))}))
    return pd.concat(frames, ignore_index=True)


def _warn(table: pd.DataFrame, fired: int) -> None:
    messages = []
    if "post_spikes_asked" in table:
        missing = (table["post_spikes_asked"] - table["post_spikes"]).clip(lower=0)
        if missing.any():
            messages.append(
                f"{missing.sum():.0f} of {table['post_spikes_asked'].sum():.0f} evoked spikes "
                f"failed to fire, in {(missing > 0).sum()} of {len(table)} trials; see the column "
                "post_spikes. The cell's pulse_amplitude and pulse_duration set the pulse"
            )
    if fired:
        messages.append(
            f"in {fired} of {len(table)} trials a synapse is strong enough to fire the cell, "
            "so its test pulse measured a spike and not an EPSP"
        )
    if silent := table["change_percent"].isna().sum():
        messages.append(
            f"in {silent} of {len(table)} trials the synapse had no response to begin with, "
            "so change_percent is empty"
        )
    for message in messages:
        warnings.warn(message, stacklevel=4)
