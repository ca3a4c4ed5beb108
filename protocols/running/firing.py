"""Whether a cell fired the spikes that its protocol asked for."""

from collections.abc import Sequence

import numpy as np

from neurons.cells.cell import Cell
from protocols.engine.batch import Trial
from protocols.running.conditions import Condition
from protocols.running.probes import SPIKE_WINDOW

_REBOUND = 0.1  # seconds after a current step or a clamp in which it may still cause a spike
_ADVICE = (
    "see the column post_spikes. The cell's pulse_amplitude and pulse_duration set the pulse, "
    'and pulse_amplitude="auto" finds one that gives one spike each time'
)


def lacks_sodium(cell: Cell) -> bool:
    """Whether a cell has no sodium channels to fire with, by a drug or by its making."""
    tree = cell.compartments
    if not tree.can_fire:
        return True
    # A channel that names no ion may be the one that makes the spike.
    gated = (x for x in tree.currents if x.gates and x.ion in ("na", ""))
    return tree.point is None and not any(current.conductance.any() for current in gated)


def missing_and_extra(trial: Trial, dt: float) -> tuple[int, int]:
    """How many pulses gave no spike, and how many spikes have no pulse or other stimulus to thank.

    Spikes are matched to pulses, so that a failure and a doublet do not cancel.
    """
    assert trial.site is not None
    schedule = trial.schedule
    onsets = schedule.post(trial.site.latency)
    if not len(onsets):
        return 0, 0
    window = trial.site.pulse_steps + round(SPIKE_WINDOW / dt)
    latest = np.maximum(onsets + window, np.r_[onsets[1:], trial.end])
    held = [(x[0], x[1] + round(_REBOUND / dt)) for x in (*schedule.currents, *schedule.clamps)]
    pulse = matched = extra = 0
    for spike in trial.spikes:
        while pulse < len(onsets) and latest[pulse] < spike:
            pulse += 1
        if pulse < len(onsets) and onsets[pulse] < spike:
            pulse, matched = pulse + 1, matched + 1
        elif not any(start <= spike <= stop for start, stop in held):
            extra += 1
    return len(onsets) - matched, extra


def firing_warnings(owners: Sequence[Condition], trials: Sequence[Trial], dt: float) -> list[str]:
    """What to say of evoked spikes that failed, and of spikes that nobody asked for."""
    missing, extra, asked, passive = [], [], 0, 0
    for owner, trial in zip(owners, trials, strict=True):
        if owner.cell is not None:
            failed, unasked = missing_and_extra(trial, dt)
            missing.append(0 if failed and lacks_sodium(owner.cell) else failed)
            extra.append(unasked)
            passive += len(trial.spikes) if len(trial.spikes) and lacks_sodium(owner.cell) else 0
            asked += len(trial.schedule.pulses) + len(trial.schedule.peaks)
    messages = []
    if any(missing):
        messages.append(
            f"{sum(missing)} of {asked} evoked spikes failed to fire, in "
            f"{np.count_nonzero(missing)} of {len(trials)} trials; {_ADVICE}"
        )
    if any(extra):
        messages.append(
            f"the cell fired {sum(extra)} extra spike{'s' * (sum(extra) > 1)} beside the {asked} "
            f"asked for, in {np.count_nonzero(extra)} of {len(trials)} trials; {_ADVICE}"
        )
    if passive:
        messages.append(
            f"the soma rose through the spike threshold {passive} time{'s' * (passive > 1)} with "
            "no sodium current, and each counts as a spike; see v_soma, or use a weaker current"
        )
    return messages
