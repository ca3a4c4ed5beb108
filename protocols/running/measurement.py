"""Running conditions, and warning of what did not go as asked."""

import warnings
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from protocols.engine.batch import Trial, pack
from protocols.engine.memory import require_memory
from protocols.engine.workers import Workers
from protocols.running import probes
from protocols.running.columnar import columnar_table
from protocols.running.conditions import Condition, Run
from protocols.running.firing import firing_warnings
from protocols.running.models import Prepared
from protocols.running.planning import EARLIER, RESPONSE, plan, recorded_names
from protocols.running.tables import (
    response_columns,
    stacked,
    synapse_columns,
    table_row,
    trace_columns,
)

# A variable is at rest if, just before its reading, it made less than this share of its whole
# change, or moved by no more than rounding.
_STILL, _ROUNDING = 1e-5, 1e-10


class Measured(NamedTuple):
    """The tables of a `Result`. In the others, ``row`` is the row of the first."""

    table: pd.DataFrame
    synapses: pd.DataFrame | None
    traces: pd.DataFrame | None
    responses: pd.DataFrame | None
    spikes: pd.DataFrame | None = None
    stepping: tuple[str, ...] = ()  # the methods by which cells were stepped


def measure_conditions(conditions: Sequence[Condition], run: Run, workers: Workers) -> Measured:
    """A row for each trial of each condition, in that order."""
    if (table := columnar_table(conditions, run, workers)) is not None:
        _warn(table, 0, [])
        return Measured(table, None, None, None)
    dt = float(run.dt)
    require_memory(len(conditions) * run.trials, 0)
    conditions = list(conditions)
    trials, models = plan(conditions, run, workers)
    owners = [condition for condition in conditions for _ in range(run.trials)]
    workers.run(pack(trials, dt, run.seed), "Inductions")

    on_cells = [number for number, model in enumerate(models) if model.on_cell]
    tested = probes.somatic_epsps(
        [trials[number] for number in on_cells],
        [trials[number].blocks.learnt for number in on_cells],
        dt,
        workers,
    )
    epsps = dict(zip(on_cells, tested, strict=True))
    table = pd.DataFrame(
        {"trial": number % run.trials}
        | table_row(condition, trial, models[number].copies, epsps.get(number), dt)
        for number, (condition, trial) in enumerate(zip(owners, trials, strict=True))
    )
    _warn(table, sum(bool(fired.any()) for _, fired in tested), firing_warnings(owners, trials, dt))
    _warn_if_still_moving(trials, models)
    synapses = traces = responses = spikes = None
    if all(owner.synapse is not None for owner in conditions) and any(
        run.snapshots > 1 or trial.schedule.synapses > model.copies
        for trial, model in zip(trials, models, strict=True)
    ):
        synapses = stacked(
            synapse_columns(trial, epsps.get(number), dt) for number, trial in enumerate(trials)
        )
    if run.record:
        traces = stacked(
            trace_columns(trial, model, recorded_names(owner, model, run), dt)
            for trial, model, owner in zip(trials, models, owners, strict=True)
        )
    if all(RESPONSE in trial.samples for trial in trials):
        responses = stacked(response_columns(trial, dt) for trial in trials)
    if any(trial.site is not None for trial in trials):
        spikes = stacked({"time_ms": np.round(trial.spikes * dt * 1e3, 9)} for trial in trials)
    stepping = {trial.site.method for trial in trials if trial.site}
    return Measured(table, synapses, traces, responses, spikes, tuple(sorted(stepping)))


def _warn_if_still_moving(trials: Sequence[Trial], models: Sequence[Prepared]) -> None:
    moving: dict[tuple[str, str], int] = Counter()
    for trial, model in zip(trials, models, strict=True):
        for name in model.may_be_moving:
            first, last = trial.readings[name][[0, -1]]
            lately = abs(last - trial.readings[EARLIER + name][0])
            noticeable = np.maximum(_STILL * abs(last - first), _ROUNDING * abs(last))
            moving[model.title, name] += bool((lately > noticeable).any())
    for (title, name), count in moving.items():
        if count:
            warnings.warn(
                f"{title}: {name} was still moving when it was read, in {count} of {len(trials)} "
                "trials, so change_percent depends on when that was; give the rule a longer "
                "read_after, or end the protocol with a Rest",
                stacklevel=4,
            )


def _warn(table: pd.DataFrame, fired: int, messages: list[str]) -> None:
    if fired:
        messages.append(
            f"in {fired} of {len(table)} trials a synapse is strong enough to fire the cell, "
            "so its test pulse measured a spike and not an EPSP"
        )
    if "change_percent" in table and (silent := table["change_percent"].isna().sum()):
        messages.append(
            f"in {silent} of {len(table)} trials the synapse had no response to begin with, "
            "so change_percent is empty"
        )
    for message in messages:
        warnings.warn(message, stacklevel=4)
