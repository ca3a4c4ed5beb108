"""``plasticity quantal``."""

import re
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from protocols.cli import shared, sweep_options
from protocols.cli.shared import Csv, Json, Plot, Seed, Sheet, Unit
from protocols.cli.sweep_options import Channel, Overrule, Pathways, SamplingRate, TestPulse, Window


def _listed(text: str | None) -> list[str]:
    return [part.strip() for part in (text or "").split(",") if part.strip()]


def _rows(option: str, text: str) -> slice:
    start, stop = shared.window(option, text)
    return slice(int(max(start, 0)), int(min(stop, 2**62)))


def _read(files: Any, times: Any, options: dict[str, Any]) -> Any:
    """The trains. Their warnings are held back, because the fit repeats them."""
    from plasticity import read_trains

    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return read_trains(files, times, **options)


def _warn_early(recordings: dict[str, Any], keep_empty: bool, facilitation: bool) -> dict[str, int]:
    """Print the warnings that need no fit on standard error, and count them for each recording."""
    from plasticity.analysis.quality import screen

    counts = {}
    for name, trains in recordings.items():
        notes = screen(trains, keep_empty, facilitation)[1]
        for note in notes:
            typer.echo(f"warning: {f'{name}: ' if len(recordings) > 1 else ''}{note}", err=True)
        counts[name] = len(notes)
    return counts


def quantal(
    file: Annotated[
        list[Path],
        typer.Argument(help="Files or folders of sweeps, or a table of sweeps × pulses."),
    ],
    spikes: Annotated[
        str | None,
        typer.Option(metavar="MS,MS,...", help="The stimulus times; in sweeps, found by default."),
    ] = None,
    noise: Annotated[
        str | None,
        typer.Option(metavar="SD|COLUMN", help='As "0.05 mV"; by default measured or fitted.'),
    ] = None,
    sampling_rate: SamplingRate = None,
    unit: Unit = None,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="likelihood, formula, monte-carlo or failures.")
    ] = "likelihood",
    facilitation: Annotated[
        bool | None,
        typer.Option(
            "--facilitation/--no-facilitation",
            help="Fit facilitation too; by default, if the data ask for it.",
            show_default=False,
        ),
    ] = None,
    after: Annotated[
        str | None,
        typer.Option(metavar="FILE|A:B", help="A later recording, or later sweeps, to compare."),
    ] = None,
    sweeps: Annotated[
        str | None, typer.Option(metavar="A:B", help="Use only these sweeps, counted from 0.")
    ] = None,
    exclude: Annotated[
        str | None, typer.Option(metavar="NAME,...", help="Sweeps of FILE to leave out.")
    ] = None,
    keep_empty: Annotated[
        bool, typer.Option("--keep-empty", help="Fit sweeps without any response too.")
    ] = False,
    amplitudes: Annotated[
        str | None, typer.Option(metavar="COLUMN,...", help="The columns of a table to use.")
    ] = None,
    max_sites: Annotated[int, typer.Option(metavar="N", help="The largest N to try.")] = 300,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=VALUE,...", help="Use only these rows, as in pathway=0."),
    ] = None,
    channel: Channel = None,
    pathways: Pathways = None,
    window: Window = None,
    test_pulse: TestPulse = None,
    overrule: Overrule = False,
    sheet: Sheet = None,
    seed: Seed = 0,
    plot: Plot = None,
    csv: Csv = None,
    json: Json = False,
) -> None:
    """Fit N, p, q and the recovery time to a train's responses (Loebel et al. 2013)."""
    from plasticity import compare_quantal, fit_quantal
    from plasticity.analysis.quantal import fits_facilitation
    from plasticity.recordings.selection import parse_where

    for path in file:
        shared.require_outputs(path, plot, csv)
    times = sweep_options.spike_times(spikes)
    options: dict[str, Any] = {"noise": noise, "unit": unit, "sampling_rate": sampling_rate}
    options |= {"amplitudes": _listed(amplitudes), "channel": channel, "sheet": sheet}
    options |= {"where": parse_where(where), "pathways": pathways, "overrule": overrule}
    options |= {"window": sweep_options.peak_window(window), "test_pulse": test_pulse}
    whole = _read(file, times, options)
    whole.without(*_listed(exclude))  # an unknown name is an error

    def part(rows: slice) -> Any:
        chosen = whole.select(rows)
        return chosen.without(*set(_listed(exclude)) & set(chosen.names))

    recordings = {"before": part(_rows("--sweeps", sweeps) if sweeps else slice(None))}
    if after and re.fullmatch(r"\d*:\d*", after):
        later = _rows("--after", after)
        recordings = recordings if sweeps else {"before": part(slice(later.start))}
        recordings["after"] = part(later)
    elif after:
        recordings["after"] = _read(after, times, options)
    early = _warn_early(recordings, keep_empty, fits_facilitation(method, facilitation))
    choices: dict[str, Any] = {"method": method, "facilitation": facilitation, "seed": seed}
    choices |= {"max_sites": max_sites, "keep_empty": keep_empty}
    fits = {name: fit_quantal(trains, **choices) for name, trains in recordings.items()}
    first = fits["before"]
    table = compare_quantal(*fits.values()) if after else first.table

    def draw() -> Any:
        from plasticity.analysis.quantal_plot import plot_quantal

        return plot_quantal(fits) if after else first.plot()

    shared.write_outputs(draw, plot, table, csv)
    changed = table["parameter"][table["change"] != "not clear"].tolist() if after else []
    if json:
        both = {name: fit.to_dict() for name, fit in fits.items()}
        both |= {"changed": changed, "ratios": table.to_dict("records")}  # type: ignore[dict-item]
        shared.print_json(both if after else first.to_dict())
        return
    for name, fit in fits.items():
        heading = f"{len(fit.trains.names)} sweeps, by {method}, with 95 % intervals"
        typer.echo(f"{name.capitalize()}: {heading}" if after else heading)
        shared.print_table(fit.table)
        # A terminal still shows the early warnings, but a saved report needs them too.
        on_screen = sys.stdout.isatty() and sys.stderr.isatty()
        shared.print_warnings(fit.warnings[early[name] * on_screen :])
    if after:
        typer.echo(f"Changed: {', '.join(changed) or 'none clearly'}")
        shared.print_table(table)
