"""``plasticity claims``."""

from pathlib import Path
from typing import Annotated

import typer

from protocols.cli.shared import Jobs, Method, Out, require_writable


def claims(
    out: Out = Path("out"),
    figures: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Use the tables that `plasticity figure` wrote here."),
    ] = None,
    jobs: Jobs = None,
    method: Method = "adaptive",
) -> None:
    """Check each claim of Krieg & Triesch (2014) against simulation."""
    import pandas as pd

    from plasticity._output import write_table
    from protocols.figures._claims import FIGURES, judge, kurtosis_table
    from protocols.figures._setup import Setup, figure_module

    require_writable(out)
    setup = Setup.choose(jobs=jobs, method=method)
    tables = {
        name: pd.read_csv(figures / f"{name}.csv")
        if figures
        else figure_module(name).compute(setup)
        for name in FIGURES
    }
    table = judge(tables | {"kurtosis": kurtosis_table(setup)})
    write_table(table, out / "claims.csv")
    for row in (table.columns, ["---"] * len(table.columns), *table.to_numpy()):
        typer.echo(f"| {' | '.join(row)} |")
