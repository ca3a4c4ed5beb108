"""Time a NeuroML cell against NEURON: the same compartments and step, one core each.

Usage: benchmark_hay.py [CELL.nml] [--temperature CELSIUS]
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import numpy as np
from brian2 import ms, nA
from neuron_from_compartments import PeerCell

from neurons import NeuroMLCell
from protocols import CurrentStep, Rest, Stages, simulate

HAY = Path(__file__).parents[2] / "shared/data/cells/hay2011/L5PC.cell.nml"
DT_MS, ONSET_MS, UNTIL_MS = 0.025, 300, 1000
# For each kind of work: how long the step lasts, and its sizes in nA.
STEPS = {
    "a step of 600 ms": (600, np.linspace(0.6, 1.3, 8)),
    "one pulse of 5 ms a second": (5, np.linspace(1.9, 3.3, 8)),
}


def cpu_seconds() -> float:
    """Of this process and of the binaries that it has run."""
    return sum(os.times()[:4])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, default=HAY)
    parser.add_argument("--temperature", type=float, default=6.3)
    options = parser.parse_args()
    if not options.file.is_file():
        parser.error(f"there is no cell at {options.file}")
    cell = NeuroMLCell(file=options.file, temperature=options.temperature)

    def ours(length: float, sizes: np.ndarray) -> tuple[float, np.ndarray]:
        steps = Stages(
            before=Rest(duration=ONSET_MS * ms),
            step=CurrentStep(amplitude=1 * nA, duration=length * ms),
            after=Rest(duration=(UNTIL_MS - ONSET_MS - length) * ms),
        )
        start = cpu_seconds()
        result = simulate(steps, None, cell, dt=DT_MS * ms, sweep={"amplitude": sizes * nA}, jobs=1)
        return cpu_seconds() - start, np.bincount(result.spikes["row"], minlength=len(sizes))

    ours(5, np.ones(1))  # which compiles
    with tempfile.TemporaryDirectory() as folder:
        peer = PeerCell(cell.compartments, DT_MS, Path(folder))
        for name, (length, sizes) in STEPS.items():
            runs = [ours(length, sizes) for _ in range(3)]
            seconds = float(np.median([run[0] for run in runs]))
            start = time.process_time()
            counts = [len(peer.spikes([(ONSET_MS, length, size)], UNTIL_MS)) for size in sizes]
            theirs = time.process_time() - start
            print(
                f"{name}, at {len(sizes)} sizes: NEURON {theirs:.1f} s, ours {seconds:.2f} s, "
                f"{theirs / seconds:.1f} times as fast; spikes {counts} and {runs[0][1].tolist()}"
            )
        alone, _ = ours(length, sizes[:1])
        print(f"the last of those alone: {theirs / len(sizes) / alone:.1f} times as fast")


if __name__ == "__main__":
    main()
