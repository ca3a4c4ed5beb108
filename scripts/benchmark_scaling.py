"""Time and peak memory at ten times the conditions, duration or compartments, on one core."""

import contextlib
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait

import numpy as np
import psutil
from brian2 import Cylinder, Morphology, Soma, cm, ms, msiemens, mV, nA, um

from neurons import Cell, Channel, Density, Gate, PyramidalCell
from plasticity import Sparseness
from protocols import CurrentStep, Pairing, simulate


class Bush(Cell):
    """A soma with equal dendrites of 50 compartments, and four gates in each compartment."""

    dendrites: int = 10

    def shape(self) -> Morphology:
        soma = Soma(20 * um)
        for number in range(self.dendrites):
            soma[f"basal{number}"] = Cylinder(diameter=1 * um, length=250 * um, n=50)
        return soma

    def membrane(self) -> list[Density]:
        gates = [Gate(x, steady="1/(1 + exp(-(v + 50*mV)/(9*mV)))", tau="4*ms") for x in "abcd"]
        channels = [
            Channel("leak", reversal=-70 * mV),
            Channel("k", reversal=-90 * mV, gates=gates),
        ]
        return [Density(channel, 0.1 * msiemens / cm**2) for channel in channels]


def pairings(conditions: int, pairs: int) -> None:
    sweep = {"delay": np.linspace(10, 60, conditions) * ms}
    arguments = (Pairing(pairs=pairs), Sparseness(kappa=0.01), PyramidalCell())
    simulate(*arguments, sweep=sweep, jobs=1, progress=False)


def long_step(dendrites: int, seconds: float) -> None:
    step = CurrentStep(amplitude=0.01 * dendrites * nA, duration=seconds * 1e3 * ms)
    simulate(step, None, Bush(dendrites=dendrites), jobs=1, progress=False)


def measure(work: Callable[..., None], *size: float) -> tuple[float, float, float]:
    """Seconds, and the peak MB of Python and of its largest child."""
    start = time.perf_counter()
    sizes = [0]
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(work, *size)
        while wait([run], timeout=0.1).not_done:
            with contextlib.suppress(psutil.Error):
                binaries = (
                    child for child in psutil.Process().children() if child.name() == "main"
                )
                sizes += [binary.memory_info().rss for binary in binaries]
        run.result()
    python = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return time.perf_counter() - start, python, max(sizes) / 2**20


def compare(work: Callable[..., None], sizes: dict[str, tuple], compiling: list[tuple]) -> None:
    results = []
    for size in (*compiling, *sizes.values()):
        with ProcessPoolExecutor(1) as fresh:
            results.append(fresh.submit(measure, work, *size).result())
    results = results[len(compiling) :]
    for name, (seconds, python, binary) in zip(sizes, results, strict=True):
        print(
            f"{name}: {seconds:.1f} s, {seconds / results[0][0]:.1f} times the first; "
            f"peak {python:.0f} MB in Python, {binary:.0f} MB in a binary"
        )


def main() -> None:
    sizes = {f"{n} conditions of {s} s": (n, s) for n, s in ((72, 7), (720, 7), (72, 70))}
    compare(pairings, sizes, compiling=[(8, 1)])
    sizes = {f"{50 * n} compartments for 30 s": (n, 30) for n in (10, 100)}
    compare(long_step, sizes, compiling=[(10, 0.01), (100, 0.01)])


if __name__ == "__main__":
    main()
