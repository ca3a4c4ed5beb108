"""``plasticity cv``."""

from pathlib import Path
from typing import Annotated

import typer

from protocols.cli import shared, sweep_options
from protocols.cli.shared import Csv, Json, Plot, Seed, Sheet, Unit
from protocols.cli.sweep_options import (
    Channel,
    Interval,
    Overrule,
    SamplingRate,
    Spikes,
    TestPulse,
    Window,
)


def cv(
    file: Annotated[
        list[Path],
        typer.Argument(help="A table with a row for each response, or files or folders of sweeps."),
    ],
    amplitude: Annotated[
        list[str],
        typer.Option(
            metavar="COLUMN",
            help='The responses; "A,B" or "Cell *" for a connection a column. '
            "In sweeps: peak, slope or area.",
        ),
    ],
    before: Annotated[str, typer.Option(metavar="A:B", help="The baseline; B is excluded.")],
    after: Annotated[str, typer.Option(metavar="A:B", help="The window after induction.")],
    time: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="By default, windows count rows from 0.")
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN,...", help="Names each connection, as in cell,pathway."),
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=VALUE,...", help="Use only these rows; can be repeated."),
    ] = None,
    pathways: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Rows alternate between N pathways.")
    ] = None,
    noise: Annotated[
        str | None, typer.Option(metavar="SD|COLUMN", help="Background to subtract.")
    ] = None,
    second: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The second response of each pair.")
    ] = None,
    bin_size: Annotated[int, typer.Option(metavar="N", help="Responses in a bin.")] = 20,
    spikes: Spikes = None,
    channel: Channel = None,
    window: Window = None,
    test_pulse: TestPulse = None,
    sampling_rate: SamplingRate = None,
    overrule: Overrule = False,
    interval: Interval = None,
    unit: Unit = None,
    sheet: Sheet = None,
    seed: Seed = 0,
    plot: Plot = None,
    csv: Csv = None,
    json: Json = False,
) -> None:
    """Find the locus of plasticity by CV analysis (Brock et al. 2020)."""
    from plasticity import cv_analysis, read_table
    from plasticity.analysis.evoked.as_table import are_sweeps
    from plasticity.recordings.selection import parse_where

    for path in file:
        shared.require_outputs(path, plot, csv)
    result = cv_analysis(
        file if are_sweeps(file) else read_table(file[0], sheet),
        amplitude,
        before=shared.window("--before", before),
        after=shared.window("--after", after),
        time=time,
        by=by,
        where=parse_where(where),
        pathways=pathways,
        noise=noise,
        second=second,
        unit=unit,
        bin_size=bin_size,
        seed=seed,
        spikes=sweep_options.spike_times(spikes),
        channel=channel,
        window=sweep_options.peak_window(window),
        test_pulse=test_pulse,
        sampling_rate=sampling_rate,
        overrule=overrule,
        interval=interval,
    )
    sweep_options.print_notes(result.notes)
    table, tests = result.table, result.angle_tests
    shared.write_outputs(result.plot, plot, table.assign(flags=table["flags"].str.join("; ")), csv)
    if json:
        shared.print_json(
            [
                row | {"angle_test": tests.get(row["group"]), "warnings": result.warnings}
                for row in table.to_dict("records")
            ]
        )
        return

    def ranged(name: str) -> list[str]:
        pairs = zip(table[name], table[f"{name}_interval"], strict=True)
        return [f"{value:.4g} ({low:.2f} to {high:.2f})" for value, (low, high) in pairs]

    def both(name: str) -> list[str]:
        pairs = table[[f"{name}_before", f"{name}_after"]].to_numpy()
        return [f"{old:.3g} to {new:.3g}" if old == old else "" for old, new in pairs]

    shown = {"mean ratio": ranged("mean_ratio"), "1/CV² ratio": ranged("inverse_cv2_ratio")}
    shown |= {"locus": table["locus"], "φ (°)": table["angle_deg"].round()}
    extras = {"paired-pulse ratio": both("paired_pulse_ratio"), "failures": both("failures")}
    shown |= {name: cells for name, cells in extras.items() if any(cells)}
    shared.print_table(table[["connection"]].assign(**shown), most_rows=None)
    for group, test in tests.items():
        typer.echo(
            (f"{group}: " if group else "")
            + "φ over {connections} connections: {mean_deg:.1f} ± {sem_deg:.1f}°, "
            "p = {p_value:.2g} against the diagonal; above 0 is presynaptic".format(**test)
        )
    shared.print_warnings(
        f"{row.connection}: {flag}" for row in table.itertuples() for flag in row.flags
    )
