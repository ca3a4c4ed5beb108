"""Telling channels from sweeps where a file has nothing but the names of its arrays."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

_SWEEP = re.compile(r"(sweep|trial|episode|segment|repetition|rep)s?[\W_]*$", re.I)
_CHANNEL = re.compile(
    r"(channel|chan|cell|electrode|headstage|(?<![a-z])(ch|ad|adc|ai|in|da|dac|ttl|hs))[\W_]*$",
    re.I,
)


def natural(name: str) -> list[Any]:
    """A key that sorts v2 before v10."""
    parts = re.split(r"(\d+)", name)
    return [int(part) if k % 2 else part.casefold() for k, part in enumerate(parts)]


def listed(names: Sequence[str], most: int = 6) -> str:
    """Names for a message, which stays short however many they are."""
    if len(names) <= most:
        return ", ".join(names)
    return f"{', '.join(names[: most - 1])} … {names[-1]} ({len(names)} in all)"


def names_a_sweep(name: str) -> bool:
    """Whether a name says that it is one sweep, as ``sweep3`` does."""
    return any(_SWEEP.search(part) for part in re.split(r"\d+", name)[:-1])


def names_a_channel(name: str) -> bool:
    """Whether a name numbers a channel, as ``ad0`` does."""
    return any(_CHANNEL.search(part) for part in re.split(r"\d+", name)[:-1])


def channels_of(names: Iterable[str]) -> dict[str, tuple[str, tuple[str, ...]]]:
    """Each name's channel, which is the name without its sweep's number, and what was assumed."""
    families = defaultdict(list)
    for name in sorted(names, key=natural):
        parts = re.split(r"(\d+)", name)
        families[tuple(parts[::2])].append(parts)
    found = {}
    for family in families.values():
        first = family[0]
        counts = {
            k: len({parts[k] for parts in family})
            for k in range(1, len(first), 2)
            if not _CHANNEL.search(first[k - 1])
        }
        marked = [k for k in counts if _SWEEP.search(first[k - 1])]
        place = max(marked or counts, key=lambda k: (counts[k], k), default=None)
        notes: tuple[str, ...] = ()
        varying = [count for count in counts.values() if count > 1]
        # Up to four arrays could as well be the channels of an amplifier.
        if place and not marked and (len(varying) > 1 or 1 < counts[place] <= 4):
            pattern = "".join("N" if k == place else part for k, part in enumerate(first))
            notes = (f"assumed that N in names such as {pattern} counts sweeps, not channels",)
        for parts in family:
            channel = "".join(part for k, part in enumerate(parts) if k != place)
            found["".join(parts)] = channel, notes
    return found
