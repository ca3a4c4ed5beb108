"""What every reader of a morphology file gives: traced points, in µm."""

import warnings
from pathlib import Path
from typing import NamedTuple

SOMA, AXON, BASAL, APICAL = 1, 2, 3, 4
MOST_POINTS = 1_000_000
LARGEST_FILE = 200_000_000  # bytes
FARTHEST = 1e7  # µm from the origin, beyond which single precision cannot tell points apart


class Point(NamedTuple):
    """A traced point. A file's points are a dictionary by id, in the order of the file."""

    kind: int
    place: tuple[float, ...]
    radius: float
    parent: int | None
    line: int = 0  # zero in formats that do not tell
    outline: int = 0  # which of the soma's outlines it is on, from 1, in formats that tell


Points = dict[int, Point]


def where(points: Points, key: int) -> str:
    """Words by which the user can find a point."""
    point = points[key]
    return f"line {point.line}" if point.line else "({:g}, {:g}, {:g})".format(*point.place)


def tally(points: Points, keys: list[int]) -> str:
    """How many points a warning is about, and where the first is."""
    first = where(points, keys[0])
    return f"(one, at {first})" if len(keys) == 1 else f"({len(keys):,}, from {first})"


def check_count(path: Path, count: int) -> None:
    """Refuse a file that is too large, before any time is spent on it."""
    if count > MOST_POINTS:
        raise ValueError(f"{path} has over {MOST_POINTS:,} points, which is the limit")


def tell(path: Path, what: str) -> None:
    """Warn of something in a file that was mended or left out."""
    warnings.warn(f"{path}: {what}", stacklevel=3)
