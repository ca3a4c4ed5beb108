"""``plasticity run``."""

from pathlib import Path
from typing import Annotated

import typer

from protocols.cli.shared import Jobs, Out, Scheduler, cluster, print_table, require_writable


def run(
    file: Annotated[Path, typer.Argument(help="An experiment's TOML file, or a run.json.")],
    out: Out = Path("out"),
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run an experiment file, and write its table, plot and record.

    After an interruption, the same command computes only what is missing.
    """
    from protocols import load_experiment, simulate
    from protocols.results.plots import shown_columns

    require_writable(out)
    experiment = load_experiment(file)
    with cluster(scheduler) as executor:
        result = simulate(**experiment, out=out, jobs=jobs, executor=executor)
    columns = [*result.settings["sweep_columns"], "trial", *shown_columns(result.table)]
    print_table(result.table[list(dict.fromkeys([*columns, "post_spikes"]))])
    typer.echo(f"Wrote {out / 'results.csv'}, results.png and run.json")
