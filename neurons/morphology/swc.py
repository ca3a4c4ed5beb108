"""Reading the points of an SWC file.

MorphIO is not used here: it forgets the ids, misreads those such as 2.0, drops loops in silence,
and needs the soma at the root.
"""

import re
from array import array
from itertools import islice
from pathlib import Path

from neurons.morphology.points import FARTHEST, MOST_POINTS, Point, Points, check_count
from plasticity._fields import read_text


def read_swc(path: Path) -> Points:
    """The points as they are written, or the line that is wrong."""
    content = read_text(path)
    if content.count("\n") >= MOST_POINTS:
        rows = islice(re.finditer(r"(?m)^[ \t]*[^#\s]", content), MOST_POINTS + 1)
        check_count(path, sum(1 for _ in rows))
    points: Points = {}
    for line, text in enumerate(content.split("\n"), start=1):
        if not (words := text.partition("#")[0].split(maxsplit=7)):
            continue
        try:
            number, kind, x, y, z, radius, parent = map(float, words[:7])
            valid = all(value.is_integer() for value in (number, kind, parent))
            valid = valid and all(abs(value) < FARTHEST for value in (x, y, z, radius))
            valid = valid and min(number, kind, radius) >= 0
        except ValueError:
            valid = False
        if not valid:
            raise ValueError(
                f"{path}, line {line}: expected id, type, x, y, z, radius and parent, as numbers "
                f"with decimal points and between spaces, but got {text.strip()[:60]!r}"
            )
        if twin := points.get(int(number)):
            raise ValueError(f"{path}, line {line}: id {number:.0f} is on line {twin.line} too")
        # Single precision, as in MorphIO, makes a cell the same in every format.
        *place, radius = array("f", (x, y, z, radius))
        above = int(parent) if parent >= 0 else None
        points[int(number)] = Point(int(kind), tuple(place), radius, above, line)
    if 0 not in points:  # some programs that count from 1 give the root the parent 0
        points |= {key: x._replace(parent=None) for key, x in points.items() if x.parent == 0}
    return points
