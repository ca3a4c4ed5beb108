"""Our side of the benchmarks that pair on a cell, and how its outcomes compare with a peer's."""

import argparse
import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from brian2 import Hz, ms, psiemens, um
from peer_setup import AMPA_PS, DT_MS, NMDA_PS, Outcome, Pairs
from timing import SHARED, Timed, alternate, print_row

from neurons import Cell
from neurons.morphology.rest import initial_state
from plasticity import Sparseness
from protocols import Pairing, Result, simulate

RECONSTRUCTION = SHARED / "data/morphologies/mainen1995_compartments.csv"
DISTANCE_UM = 200
DELAYS_MS = [*range(-36, -4, 2), *range(4, 36, 2)]
ONE_DELAY = [10]
# The words that each variant of a sweep adds to its row.
VARIANTS = {"sweep": "", "portable": ", portable flags", "fixed": ', method="fixed"', "single": ""}
WEIGHTS = ["w_ampa_after_pS", "w_nmda_after_pS"]


def existing_file(text: str) -> Path:
    """The type of an argument that names a cell's file."""
    if not Path(text).is_file():
        raise argparse.ArgumentTypeError(
            f"there is no file {text}; give its path, or set PLASTICITY_SHARED"
        )
    return Path(text).absolute()


def spread(delays: Sequence[int], count: int) -> list[int]:
    """The middle delay of each of `count` equal parts."""
    parts = np.array_split(delays, np.clip(count, 1, len(delays)))
    return [int(part[len(part) // 2]) for part in parts]


def synapse_row(cell: Cell) -> int:
    """The compartment that has the synapse."""
    return cell.compartments.on_trunk(DISTANCE_UM * 1e-6)


def in_table_order(cell: Cell) -> tuple[list[float], int]:
    """The resting voltage in mV of each row of the cell's table, and the row with the synapse."""
    order = [cell.compartments.rows_by_id[row] for row in range(len(cell.compartments))]
    rest = 1e3 * initial_state(cell.compartments)["v"][order]
    return rest.tolist(), order.index(synapse_row(cell))


def pair(cell: Cell, pairs: Pairs, delays: Sequence[int], method: str = "adaptive") -> Result:
    """Sweep the delay on one core. This includes the test pulses, which no peer is given."""
    return simulate(
        Pairing(pairs=pairs.count, rate=pairs.rate_hz * Hz),
        Sparseness(ampa=AMPA_PS * psiemens, nmda=NMDA_PS * psiemens),
        cell,
        distance=DISTANCE_UM * um,
        sweep={"delay": list(delays) * ms},
        dt=DT_MS * ms,
        method=method,
        jobs=1,
        progress=False,
    )


def pulse_na(result: Result) -> float:
    """The size of the pulses that we gave."""
    return float(result.table["pulse_amplitude_nA"].iloc[0])


def describe(pairs: Pairs, delays: int) -> str:
    """A sweep in words."""
    return f"{delays} delay{'s' * (delays > 1)} of {pairs.count} pairs at {pairs.rate_hz:g} Hz"


def rate_note(seconds: float, pairs: Pairs, timed_on: int, delays: int) -> str:
    """A peer's cost, from its seconds for `timed_on` delays."""
    rate = 1000 * seconds / (timed_on * pairs.duration_ms(0))
    scaled = f", timed on {timed_on} of the {delays} delays and scaled" * (timed_on < delays)
    return f"the peer takes {rate:.3f} s per simulated second{scaled}"


def agreement(result: Result, delays: Sequence[int], theirs: Sequence[Outcome]) -> list[str]:
    """Two lines on how near a peer's spikes and weights are to ours, at the delays that it ran."""
    rows = [result.table["delay_ms"].round().tolist().index(delay) for delay in delays]
    ours = [result.spikes["time_ms"][result.spikes["row"] == row].to_numpy() for row in rows]
    counts = [len(times) for times in ours], [len(outcome.spikes_ms) for outcome in theirs]
    if counts[0] == counts[1]:
        gaps = np.concatenate(ours) - np.concatenate([outcome.spikes_ms for outcome in theirs])
        spikes = f"the same {len(gaps)} spikes, within {abs(gaps).max(initial=0):.3f} ms"
    else:
        spikes = f"THE SPIKES DIFFER: we fire {counts[0]}, and the peer {counts[1]}"
    weights = result.table[WEIGHTS].to_numpy()[rows]
    # Against the initial weight too, or one that is depressed to nothing would seem far off.
    scale = np.maximum(weights, [AMPA_PS, NMDA_PS])
    gap = (abs(np.array([outcome.weights_ps for outcome in theirs]) - weights) / scale).max()
    change = abs(weights / [AMPA_PS, NMDA_PS] - 1).max()
    return [
        spikes,
        f"final weights differ by {gap:.2%} of the larger of the initial and the final one; "
        f"they change by up to {change:.0%}",
    ]


def compare(
    work: str,
    cell: Cell,
    pairs: Pairs,
    variants: Sequence[str],
    peer: str,
    run_peer: Callable[[Sequence[int], float], list[Outcome] | Timed],
    *,
    delays: Sequence[int] = DELAYS_MS,
    sample: int,
    runs: int,
) -> None:
    """Print a row for each of some `VARIANTS`, which take turns with the same runs of a peer.

    `run_peer` takes delays and the pulse in nA. A peer's cost is proportional to the number of
    delays, so it runs only `sample` of them, evenly spread. We run them all.
    """
    swept = {variant: ONE_DELAY if variant == "single" else delays for variant in variants}
    sampled = {variant: tuple(spread(own, sample)) for variant, own in swept.items()}

    def ours(variant: str) -> Result:
        with patch.dict(os.environ, {"PLASTICITY_PORTABLE": "1"} if variant == "portable" else {}):
            return pair(cell, pairs, swept[variant], "fixed" if variant == "fixed" else "adaptive")

    pulse, *_ = [pulse_na(ours(variant)) for variant in variants]  # which compiles
    sides = {variant: partial(ours, variant) for variant in variants}
    sides |= {some: partial(run_peer, some, pulse) for some in sampled.values()}
    times = dict(zip(sides, alternate(*sides.values(), runs=runs), strict=True))
    for variant, some in sampled.items():
        count, theirs = len(swept[variant]), times[some]
        print_row(
            f"{work}, {describe(pairs, count)}{VARIANTS[variant]}",
            peer,
            theirs.cpu * count / len(some),
            times[variant].cpu,
            rate_note(theirs.cpu, pairs, len(some), count),
            *agreement(times[variant].value, some, theirs.value),
        )
