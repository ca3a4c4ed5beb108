"""From conditions to trials that the engine can run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from neurons.cable.group import variables_of
from neurons.morphology.rest import initial_state
from plasticity.synapses.transmission import AMPLITUDE
from protocols.engine.batch import CELL_VOLTAGES, Sample, Site, Trial
from protocols.engine.memory import require_memory
from protocols.engine.workers import Workers
from protocols.inductions.schedule import Rig, Schedule, schedule_of, spikes_of, steps
from protocols.running import probes
from protocols.running.conditions import Condition, Run
from protocols.running.models import Prepared, prepare

TRACE = "trace "  # starts the name of a recorded sample
RESPONSE = "probed response"
EARLIER = "earlier "  # starts the name of a sample that shows whether a variable is still moving
_EARLIER_BY = 0.1  # seconds
_COARSEST_FOR_CELLS = 2e-4  # seconds; beyond it a spike's upstroke falls between two steps


def plan(
    conditions: Sequence[Condition], run: Run, workers: Workers
) -> tuple[list[Trial], list[Prepared]]:
    """Each trial of each condition, and its model. All are checked before anything is compiled."""
    dt = float(run.dt)
    distinct = {id(condition.synapse): condition for condition in conditions}
    prepared = {key: prepare(one.synapse, dt, _variables(one)) for key, one in distinct.items()}
    traced = {key: _traced(one, prepared[key], run) for key, one in distinct.items()}
    spikes = run.trials * sum(spikes_of(condition.protocol) for condition in conditions)
    require_memory(len(conditions) * run.trials, spikes)
    models: list[Prepared] = []
    drafts, recorded, mean_voltages = [], [], []
    for number, condition in enumerate(conditions):
        model, pulse = prepared[id(condition.synapse)], _pulse_steps(condition, run)
        for trial in range(run.trials):
            schedule = schedule_of(condition.protocol, Rig(dt, pulse, (run.seed, 1, number, trial)))
            _check(condition, schedule, pulse, dt)
            if model.population:
                require_memory(0, model.copies * spikes_of(condition.protocol))
                trains = (schedule.pre or (np.zeros(0, int),)) * model.copies
                schedule = replace(schedule, pre=trains)
            site = _place(condition, schedule.synapses, pulse)
            rest = None if site is None else initial_state(site.cell)["v"][site.rows]
            each = model.start(schedule.synapses, rest, dt, (run.seed, 2, number, trial))
            if rest is not None and not models:
                model.warn_of_filters(float(rest[0]), dt)
            drafts.append(
                Trial(model.blocks, model.values, schedule, site, model.settling, {}, each)
            )
            models.append(model)
            recorded.append(traced[id(condition.synapse)])
            mean_voltages.append(condition.synapse.mean_voltage)
    _require_room_to_record(drafts, models, recorded, run, spikes)

    probes.time_spikes(drafts, dt, workers)
    probes.start_from_history(drafts, mean_voltages, dt, workers)
    for draft, model, variables in zip(drafts, models, recorded, strict=True):
        draft.samples = _samples(draft, model, variables, run)
    return drafts, models


def recorded_names(condition: Condition, model: Prepared, run: Run) -> tuple[str, ...]:
    """What the traces show: the names that were asked for, or the model's usual ones."""
    if not isinstance(run.record, bool):
        return run.record
    traced = condition.synapse.traced
    usual = (*([traced] if isinstance(traced, str) else traced), *model.blocks.learnt)
    return usual if run.record else ()


def refusal(condition: Condition, run: Run) -> str | None:
    """Why the condition's synapse cannot be given its protocol, if it cannot."""
    pulse, dt = _pulse_steps(condition, run), float(run.dt)
    require_memory(1, spikes_of(condition.protocol))
    try:
        _check(condition, schedule_of(condition.protocol, Rig(dt, pulse, (0,))), pulse, dt)
    except ValueError as error:
        return str(error)
    return None


def _traced(condition: Condition, model: Prepared, run: Run) -> list[str]:
    """The stored variables from which all that is recorded can be computed."""
    names = recorded_names(condition, model, run)
    if not names:
        return []
    readable = {*model.blocks.stored, *CELL_VOLTAGES, "lastupdate"}
    needed = {model.blocks.learnt[0]} if all(x not in readable for x in names) else set()
    return sorted(needed.union(*(model.formula(name).names for name in names)) & readable)


def _variables(condition: Condition) -> frozenset[str]:
    return variables_of(condition.cell.compartments) if condition.cell else frozenset()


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
    if schedule.history is not None and condition.synapse.mean_voltage is None:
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


def _end(schedule: Schedule, model: Prepared) -> int:
    return max(schedule.duration, schedule.last_spike() + model.wait)


def _stride(run: Run) -> int:
    return max(1, int(steps(run.record_every, float(run.dt))))


def _require_room_to_record(
    drafts: Sequence[Trial],
    models: Sequence[Prepared],
    recorded: Sequence[Sequence[str]],
    run: Run,
    spikes: float,
) -> None:
    values = sum(
        draft.schedule.synapses * len(names) * _end(draft.schedule, model) / _stride(run)
        for draft, model, names in zip(drafts, models, recorded, strict=True)
        if names
    )
    readings = sum(draft.schedule.synapses for draft in drafts) * (run.snapshots + 1)
    require_memory(readings, spikes + values)


def _samples(trial: Trial, model: Prepared, recorded: Sequence[str], run: Run) -> dict[str, Sample]:
    end = _end(trial.schedule, model)
    times = np.r_[np.arange(run.snapshots) * trial.schedule.duration // run.snapshots, end]
    samples = {name: Sample(name, times) for name in model.blocks.learnt}
    for name in model.may_be_moving:
        earlier = end - min(int(steps(_EARLIER_BY, float(run.dt))), model.wait // 2 + 1)
        samples[EARLIER + name] = Sample(name, np.array([max(earlier, 0)]))
    if AMPLITUDE in model.blocks.stored and trial.schedule.probes:
        after = np.concatenate([pulses.ravel() for pulses in trial.schedule.probes]) + 1
        samples[RESPONSE] = Sample(AMPLITUDE, after)
    if recorded:
        often = np.arange(0, end + 1, _stride(run))
        samples |= {TRACE + name: Sample(name, often) for name in recorded}
    if trial.site is not None:
        # The voltage is read so that a cell that diverged cannot go unnoticed.
        samples |= {key: Sample(key, times[-1:]) for key in ("spike_count", "v_soma")}
    return samples
