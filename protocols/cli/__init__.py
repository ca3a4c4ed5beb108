"""The ``plasticity`` command, one file a command. Each imports what it needs only when it runs."""

import gc
import logging
import os
import signal
import sys
import warnings
from typing import Any, NoReturn

import typer

from protocols.cli import claims, cv, examples, figure, fit, locus, measure, quantal, run, score
from protocols.engine.errors import SimulationError

_LONGEST = 2000  # characters of a message

app = typer.Typer(
    help="Simulate synaptic plasticity in Brian2, and analyse it in recordings.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _module in (run, figure, claims, score, fit, measure, cv, quantal, locus, examples):
    app.command()(getattr(_module, _module.__name__.rpartition(".")[2]))


def _say(level: str, message: object, *_: Any) -> None:
    """Print one line. It may quote a file, so it is kept short and free of terminal codes."""
    line = " ".join(str(message).split())
    if len(line) > _LONGEST:
        line = f"{line[: _LONGEST // 2]} ... {line[-_LONGEST // 2 :]}"
    line = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in line)
    print(f"{level}: {line}", file=sys.stderr)


def _fail(message: object, status: int) -> NoReturn:
    _say("error", message)
    sys.exit(status)


def main() -> None:
    """Run a command. A user's mistake gives one line and status 2, a failed simulation status 1."""
    os.environ["MPLBACKEND"] = "Agg"
    # Imports make a million objects that last, which the collector would search again and again.
    gc.set_threshold(100_000, 50, 100)
    logging.captureWarnings(True)  # or Brian2 would, and replace the next line
    warnings.showwarning = lambda message, *_, **__: _say("warning", message)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that binaries are stopped too
    try:
        status = app(args=sys.argv[1:] or ["--help"], prog_name="plasticity", standalone_mode=False)
    except OSError as error:
        _fail(f"{error.strerror}: {error.filename}" if error.filename else error, 2)
    except ValueError as error:
        _fail(error, 2)
    except SimulationError as error:
        _fail(error, error.status)
    except (KeyboardInterrupt, typer.Abort):
        status = 130
    except Exception as error:
        # Typer's usage errors have no public base class that all its versions share.
        if not hasattr(error, "format_message"):
            raise
        _fail(error.format_message(), 2)
    finally:
        gc.freeze()  # nor need it search them on the way out
        sys.excepthook = sys.__excepthook__  # Brian2's asks users to report any error to Brian2
    if status == 130:
        _fail("interrupted", status)
    sys.exit(status or 0)
