"""A virtual experiment: a simulated synapse, recorded as a lab would record it."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, get_dimensions

from plasticity._fields import in_unit, instance, measure, powers_of, whole
from plasticity._output import write_table
from plasticity._units import column_name, customary_unit
from plasticity.synapses.release_sites import ReleaseSites
from protocols.engine.workers import Workers
from protocols.inductions.preparation import Rest
from protocols.inductions.probe import Probe
from protocols.inductions.schedule import Protocol
from protocols.inductions.stages import Stages
from protocols.running.conditions import Condition, Run
from protocols.running.measurement import measure_conditions

_SYNAPSE = instance(ReleaseSites, "ReleaseSites() or StatLTSP()")


def virtual_experiment(
    synapse: ReleaseSites,
    induction: Protocol | ReleaseSites,
    *,
    probe: Probe | None = None,
    sweeps_after: int | None = None,
    noise: Quantity | None = None,
    connections: int = 1,
    seed: int = 0,
    path: str | Path | None = None,
) -> pd.DataFrame:
    """Probe a stochastic synapse, induce plasticity, and probe it again.

    Parameters
    ----------
    synapse
        Release sites, plastic or not.
    induction
        A protocol; or the synapse as it is to be afterwards, to change only N, p or q.
    probe, sweeps_after
        The baseline's probe, and how many of its sweeps follow the induction; as many by default.
    noise
        The standard deviation of Gaussian background on each amplitude.
    connections, seed
        How many such synapses are recorded, and the seed of release and noise.
    path
        Also write the table to this CSV file, under a first line that says it is simulated.

    Returns
    -------
    pandas.DataFrame
        A row a sweep: ``connection``, ``phase``, ``time_min`` and each pulse's amplitude.

    Examples
    --------
    >>> synapse = ReleaseSites(sites=10)
    >>> table = virtual_experiment(synapse, synapse.replace(sites=20), probe=Probe(pulses=1))
    >>> list(table.columns)
    ['connection', 'phase', 'time_min', 'EPSP1_mV', 'EPSP2_mV']
    """
    _SYNAPSE.check("synapse", synapse)
    before = instance(Probe, "a Probe()").check("probe", probe or Probe())
    after = before if sweeps_after is None else before.replace(sweeps=sweeps_after)
    unit = customary_unit(powers_of(synapse.q))
    if noise is not None and get_dimensions(noise) is not get_dimensions(synapse.q):
        raise ValueError(f"noise must have the unit of q ({synapse.q}), but got {noise}")
    sd = 0 if noise is None else in_unit(measure(unit, least=0).check("noise", noise), unit)
    if isinstance(induction, Protocol):
        stages = Stages(
            before=before, induction=induction, rest=Rest(duration=before.interval), after=after
        )
        conditions = [Condition(protocol=stages, synapse=synapse)]
    else:
        wait = Rest(duration=before.sweeps * before.interval)
        changed = Condition(protocol=Stages(wait=wait, after=after), synapse=induction)
        conditions = [Condition(protocol=before, synapse=synapse), changed]
    run = Run(trials=whole(1).check("connections", connections), seed=seed)
    responses: Any = measure_conditions(conditions, run, Workers()).responses
    responses["connection"] = responses["row"] % connections + 1
    responses["time_min"] = responses.groupby(["row", "sweep"])["time_ms"].transform("min") / 6e4
    table = responses.pivot(
        index=["connection", "time_min"], columns="pulse", values=column_name("amplitude", unit)
    )
    table += np.random.default_rng(seed).normal(0, sd, table.shape)
    stem = {"mV": "EPSP", "pA": "EPSC"}.get(unit, "response")
    table.columns = [column_name(f"{stem}{pulse + 1}", unit) for pulse in table.columns]
    table = table.reset_index()
    late = table.groupby("connection").cumcount() >= before.sweeps
    table.insert(1, "phase", np.where(late, "after", "before"))
    if path is not None:
        parts = (synapse, f"then {induction}", before, f"noise {sd:g} {unit}", f"seed {seed}")
        write_table(table, Path(path), "Simulated, not recorded: " + "; ".join(map(str, parts)), 6)
    return table
