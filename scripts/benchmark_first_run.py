"""Time a first run, with an empty cache, against an earlier release, by CPU time and by the clock.

Each run is a new process, whose imports count, and which may use every core, as a newcomer's does.

cell    one pairing with Sparseness on the built-in cell
spikes  one pairing with the triplet rule
"""

import tempfile
from functools import partial

from timing import (
    CHECKOUT,
    RELEASE,
    Timed,
    Tree,
    alternate,
    argument_parser,
    print_row,
    released_tree,
    timed,
)

# For each row: its words, its imports, and the arguments that follow the protocol.
ROWS = {
    "cell": (
        "Sparseness on the built-in cell",
        "from neurons import PyramidalCell\nfrom plasticity import Sparseness",
        "Sparseness(), PyramidalCell()",
    ),
    "spikes": ("the triplet rule", "from plasticity import Triplet", "Triplet()"),
}


def first_run(tree: Tree, code: str) -> Timed:
    """Run code with an empty cache of binaries. The value is the time of running it again."""
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (timed(lambda: tree.run(code, {"PLASTICITY_CACHE": cache})) for _ in range(2))
        return Timed(cold.cpu, cold.wall, warm)


def main() -> None:
    options = argument_parser(__doc__, list(ROWS)).parse_args()
    with released_tree() as release:
        trees = (release, CHECKOUT)
        for tree in trees:
            tree.compile()
        for row in options.rows:
            words, imports, arguments = ROWS[row]
            code = f"{imports}\nfrom protocols import Pairing, simulate\n"
            code += f"simulate(Pairing(), {arguments})"
            theirs, ours = alternate(
                *(partial(first_run, x, code) for x in trees), runs=options.runs
            )
            for clock, name in (("cpu", "CPU time"), ("wall", "wall time")):
                whole = [getattr(side, clock) for side in (theirs, ours)]
                again = [getattr(side.value, clock) for side in (theirs, ours)]
                building = [cold - warm for cold, warm in zip(whole, again, strict=True)]
                print_row(f"a first run of {words}, {name}", RELEASE, *whole)
                print_row("of that, the build, which a second run saves", RELEASE, *building)


if __name__ == "__main__":
    main()
