"""From conditions to trials that the engine can run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from brian2 import siemens

from plasticity._names import unknown
from plasticity.synapses.blocks import Blocks
from plasticity.synapses.model import SynapseModel
from protocols import probes
from protocols.conditions import Condition, Run
from protocols.engine.batch import CELL_VOLTAGES, Sample, Site, Trial
from protocols.engine.memory import require_memory
from protocols.engine.tape import NEVER
from protocols.engine.workers import Workers
from protocols.schedule import Rig, Schedule, schedule_of, spikes_of, steps

TRACE = "trace "  # starts the name of a recorded sample
RESPONSE = "probed response"
_TAIL = 0.5  # seconds from the last spike to the reading of the weights
_COARSEST_FOR_CELLS = 2e-4  # seconds; beyond it a spike's upstroke falls between two steps


class _Model(NamedTuple):
    blocks: Blocks
    values: dict[str, float]
    settling: int
    recorded: tuple[str, ...]
    population: dict[str, np.ndarray]


def plan(conditions: Sequence[Condition], run: Run, workers: Workers) -> list[Trial]:
    """Each trial of each condition. All are checked before anything is compiled."""
    dt = float(run.dt)
    distinct = {id(condition.synapse): condition.synapse for condition in conditions}
    models = {key: _prepare(model, run) for key, model in distinct.items()}
    spikes = run.trials * sum(spikes_of(condition.protocol) for condition in conditions)
    require_memory(len(conditions) * run.trials, spikes)
    drafts = []
    for number, condition in enumerate(conditions):
        model = models[id(condition.synapse)]
        pulse = _pulse_steps(condition, run)
        for trial in range(run.trials):
            schedule = schedule_of(condition.protocol, Rig(dt, pulse, (run.seed, 1, number, trial)))
            _check(condition, schedule, pulse, dt)
            each = {name: np.repeat(x, schedule.synapses) for name, x in model.population.items()}
            if each:
                copies = copies_of(condition.synapse)
                require_memory(0, copies * spikes_of(condition.protocol))
                schedule = replace(schedule, pre=(schedule.pre or (np.zeros(0, int),)) * copies)
            site = _place(condition, schedule.synapses, pulse)
            drafts.append(
                Trial(model.blocks, model.values, schedule, site, model.settling, {}, each)
            )
    owners = [condition.synapse for condition in conditions for _ in range(run.trials)]
    _require_room_to_record(drafts, [models[id(owner)] for owner in owners], run, spikes)

    probes.time_spikes(drafts, dt, workers)
    probes.start_from_history(drafts, [owner._mean_voltage for owner in owners], dt, workers)
    return [
        replace(draft, samples=_samples(draft, owner, models[id(owner)].recorded, run))
        for draft, owner in zip(drafts, owners, strict=True)
    ]


def copies_of(model: SynapseModel) -> int:
    """How many synapses stand for each of a protocol's."""
    return max(map(len, model._population().values()), default=1)


def refusal(condition: Condition, run: Run) -> str | None:
    """Why the condition's synapse cannot be given its protocol, if it cannot."""
    pulse, dt = _pulse_steps(condition, run), float(run.dt)
    require_memory(1, spikes_of(condition.protocol))
    try:
        _check(condition, schedule_of(condition.protocol, Rig(dt, pulse, (0,))), pulse, dt)
    except ValueError as error:
        return str(error)
    return None


def _prepare(model: SynapseModel, run: Run) -> _Model:
    model._check_alone()
    blocks = model._blocks("g_syn", siemens.dim) if model.needs_cell else model._blocks()
    known = [*blocks.stored(), *(CELL_VOLTAGES if model.needs_cell else ())]
    usual = (*model._traced, *model.learnt)
    recorded = (usual if run.record else ()) if isinstance(run.record, bool) else run.record
    for name in set(recorded) - set(known):
        raise ValueError(unknown("variable to record", name, known))
    settling = model._settling_time()
    return _Model(
        blocks,
        {
            name: float(value)
            for name, value in model.initial_values.items()
            if not isinstance(value, str)
        },
        NEVER if settling is None else int(steps(settling, float(run.dt))) + 1 + (settling > 0),
        tuple(recorded),
        model._population(),
    )


def _pulse_steps(condition: Condition, run: Run) -> int:
    if condition.cell is None:
        return 1
    if float(run.dt) > _COARSEST_FOR_CELLS * (1 + 1e-9):
        raise ValueError(
            f"dt must be at most {_COARSEST_FOR_CELLS * 1e3:g} ms on a cell, but got {run.dt}"
        )
    return max(1, int(steps(condition.cell.pulse_duration, float(run.dt))))


def _place(condition: Condition, synapses: int, pulse: int) -> Site | None:
    if condition.cell is None:
        return None
    tree, distance = condition.cell.compartments, float(np.asarray(condition.distance))
    everywhere = condition.placement == "branches"
    rows = tree.on_branches(distance) if everywhere else np.array([tree.on_trunk(distance)])
    return Site(tree, np.resize(rows, synapses), float(condition.cell.pulse_amplitude), pulse)


def _check(condition: Condition, schedule: Schedule, pulse: int, dt: float) -> None:
    def closest(train: np.ndarray) -> float:
        return float((train[1:] - train[:-1]).min()) if len(train) > 1 else np.inf

    if schedule.clamps and condition.cell is None:
        raise ValueError("a rule that sees only spikes cannot run under voltage clamp")
    if schedule.history is not None and condition.synapse._mean_voltage is None:
        raise ValueError("this rule has no mean voltage for a History to set; use Priming")
    gap = min(closest(schedule.post()), 1 / (schedule.history * dt) if schedule.history else np.inf)
    if condition.cell is not None and gap < pulse:
        raise ValueError(
            f"the current pulses overlap: they last {pulse * dt * 1e3:g} ms and start "
            f"{gap * dt * 1e3:g} ms apart; keep the rate below {1 / (pulse * dt):.0f} Hz"
        )
    if min([gap, *map(closest, schedule.pre)]) < 1:
        raise ValueError(
            f"two spikes of one neuron fall in one step of {dt * 1e3:g} ms; lower the rate or dt"
        )


def _end(schedule: Schedule, run: Run) -> int:
    return max(schedule.duration, schedule.last_spike() + int(steps(_TAIL, float(run.dt))))


def _stride(run: Run) -> int:
    return max(1, int(steps(run.record_every, float(run.dt))))


def _require_room_to_record(
    drafts: Sequence[Trial], models: Sequence[_Model], run: Run, spikes: float
) -> None:
    values = sum(
        draft.schedule.synapses * len(model.recorded) * _end(draft.schedule, run) / _stride(run)
        for draft, model in zip(drafts, models, strict=True)
        if model.recorded
    )
    readings = sum(draft.schedule.synapses for draft in drafts) * (run.snapshots + 1)
    require_memory(readings, spikes + values)


def _samples(
    trial: Trial, model: SynapseModel, recorded: Sequence[str], run: Run
) -> dict[str, Sample]:
    end = _end(trial.schedule, run)
    times = np.r_[np.arange(run.snapshots) * trial.schedule.duration // run.snapshots, end]
    samples = {name: Sample(name, times) for name in model.learnt}
    if model._emitted and trial.schedule.probes:
        after = np.concatenate([pulses.ravel() for pulses in trial.schedule.probes]) + 1
        samples[RESPONSE] = Sample(model._emitted, after)
    if recorded:
        often = np.arange(0, end + 1, _stride(run))
        samples |= {TRACE + name: Sample(name, often) for name in recorded}
    if trial.site is not None:
        # The voltage is read so that a cell that diverged cannot go unnoticed.
        samples |= {key: Sample(key, times[-1:]) for key in ("spike_count", "v_soma")}
    return samples
