"""``plasticity locus``."""

from pathlib import Path
from typing import Annotated

import typer

from protocols.cli import shared
from protocols.cli.shared import Csv, Json, Plot, Seed, Sheet, Unit


def locus(
    file: Annotated[Path, typer.Argument(help="P and q, or mean and variance, before and after.")],
    bound: Annotated[
        str | None, typer.Option(metavar="SIZE", help='As "0.68 mV"; fitted by default.')
    ] = None,
    direction: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="potentiation or depression; by default the data's."),
    ] = None,
    sites: Annotated[
        float | None, typer.Option(metavar="N", help="To turn mean and variance into P and q.")
    ] = None,
    unit: Unit = None,
    sheet: Sheet = None,
    seed: Seed = 0,
    plot: Plot = None,
    csv: Csv = None,
    json: Json = False,
) -> None:
    """Test whether statLTSP predicts the changes in P and q (Costa et al. 2017)."""
    from plasticity import fit_locus, read_table

    shared.require_outputs(file, plot, csv)
    table = read_table(file, sheet)
    fit = fit_locus(table, bound=bound, direction=direction, sites=sites, unit=unit, seed=seed)
    shared.write_outputs(fit.plot, plot, fit.table, csv)
    if json:
        shared.print_json(fit.to_dict())
        return
    size = "each connection's own" if fit.bound is None else f"{fit.bound:.3g} {fit.unit or ''}"
    typer.echo(f"{len(fit.table)} connections, {fit.direction}. Bound: {size}\n")
    shared.print_table(fit.models)
    shared.print_table(fit.table.drop(columns=["divergence_before", "divergence_after"]))
    said = table.attrs.get("warnings", ())  # These were printed as the file was read.
    shared.print_warnings(note for note in fit.warnings if note not in said)
