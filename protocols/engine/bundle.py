"""Many trials of one synapse without a cell, as arrays from which a worker writes their tapes."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from protocols.engine.blueprint import Blueprint
from protocols.engine.tape import AS_BYTES, BEFORE_START, EVENT, SOURCES, Action, Tape

# An event is sorted as one integer, which holds its step, then its kind, then its synapse.
_KIND_BITS, _SYNAPSE_BITS = 6, 12
MOST_SYNAPSES = 2**_SYNAPSE_BITS
MOST_READ = 2**_KIND_BITS // 2 - 1  # variables
LAST_STEP = 2 ** (62 - _KIND_BITS - _SYNAPSE_BITS)


@dataclass(frozen=True, eq=False)
class Bundle:
    """The trials of a few batches. The learnt variables of each are read at step 0 and at its end.

    A batch gives its readings as variables × 2 × trials.
    """

    dt: float
    edges: tuple[int, ...]  # the first trial of each batch, and then the number of trials
    seeds: tuple[int, ...]  # of each batch
    settling: tuple[int, ...]  # of each batch
    values: dict[str, Any]  # one number for all trials, or an array
    end: np.ndarray
    steps: np.ndarray  # spike trains, one after another
    lengths: np.ndarray  # of those trains
    train: np.ndarray  # sources × trials: which of them each neuron fires
    shift: np.ndarray  # sources × trials: how many steps later

    @property
    def nbytes(self) -> int:
        """The size of its arrays."""
        return sum(array.nbytes for array in self._arrays())

    def tobytes(self) -> bytes:
        """Equal for equal bundles."""
        sizes = [array.size for array in self._arrays()]
        head = repr((self.dt, self.edges, self.seeds, self.settling, list(self.values), sizes))
        return b"".join([head.encode(), *(array.tobytes() for array in self._arrays())])

    def _arrays(self) -> list[np.ndarray]:
        values = map(np.asarray, self.values.values())
        return [*values, self.end, self.steps, self.lengths, self.train, self.shift]

    def tapes(self, blueprint: Blueprint) -> Iterator[np.ndarray]:
        """The events of each batch in playing order, as a `Tape` would give them."""
        starts = np.cumsum(self.lengths) - self.lengths
        for number, (first, stop) in enumerate(itertools.pairwise(self.edges)):
            trials, each = slice(first, stop), np.arange(stop - first)
            tape = Tape(blueprint, self.dt, self.seeds[number], self.settling[number])
            tape.set("synapses.N", BEFORE_START, 0, len(each))
            for name, value in self.values.items():
                own = value[trials] if np.ndim(value) else np.array([value])
                if name in blueprint.blocks.shared:
                    tape.set(f"synapses.{name}", BEFORE_START, 0, own[0])
                else:
                    tape.set(f"synapses.{name}", BEFORE_START, each, own)
            yield self._events(tape, trials, starts)

    def _events(self, tape: Tape, trials: slice, starts: np.ndarray) -> np.ndarray:
        """A tape's initial values, followed by the spikes and readings of some trials."""
        end, low_bits = self.end[trials], _KIND_BITS + _SYNAPSE_BITS
        ports = [tape.blueprint.ports[f"synapses.{x}"] for x in tape.blueprint.blocks.learnt]
        reads, count = 2 * len(ports), len(end)

        # Apart from its step, each event is one of these, whose number is its kind and synapse.
        kinds = np.zeros((reads + len(SOURCES), MOST_SYNAPSES), EVENT)
        used = kinds[:, :count]
        used["index"] = np.arange(count)
        used["action"][:reads], used["action"][reads:] = Action.READ, Action.SPIKE
        used["port"] = np.r_[np.repeat(ports, 2), np.arange(len(SOURCES))][:, None]
        used["value"][:reads] = np.arange(reads * count).reshape(reads, count)
        numbers = (np.arange(len(kinds))[:, None] << _SYNAPSE_BITS) + np.arange(count)
        numbers[1:reads:2] += end << low_bits

        # Neighbours that fire the same train share its events, which name the first of them.
        train, shift = self.train[:, trials], self.shift[:, trials]
        leads = np.ones(train.shape, bool)
        leads[:, 1:] = (train[:, 1:] != train[:, :-1]) | (shift[:, 1:] != shift[:, :-1])
        used["value"][reads:][leads] = np.diff(np.flatnonzero(leads), append=leads.size) - 1

        lengths = self.lengths[train[leads]]
        places = np.repeat(starts[train[leads]] - np.cumsum(lengths) + lengths, lengths)
        places += np.arange(len(places))
        spikes = self.steps[places]
        spikes <<= low_bits
        spikes += np.repeat((shift[leads] << low_bits) + numbers[reads:][leads], lengths)
        keys = np.concatenate([numbers[:reads].ravel(), spikes])
        keys.sort()

        head = tape.events()
        events = np.empty(len(head) + len(keys), EVENT)
        plain = events.view(AS_BYTES)
        plain[: len(head)] = head.view(AS_BYTES)
        kinds.view(AS_BYTES).take(keys & (2**low_bits - 1), out=plain[len(head) :], mode="clip")
        np.right_shift(keys, low_bits, out=events["step"][len(head) :])
        return events
