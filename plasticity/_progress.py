"""Progress and time left, on standard error."""

import sys
import threading
import time
from datetime import timedelta
from typing import Any, Self

from rich import progress
from rich.console import Console

_SECONDS_BETWEEN_LINES = 10


class Progress:
    """A bar in a terminal; elsewhere, such as a log or a notebook, a line now and then."""

    def __init__(self, label: str, costs: list[float], shown: bool) -> None:
        self._label, self._costs, self._shown = label, costs, shown
        self._total = sum(costs) or 1.0
        self._shares = [0.0] * len(costs)
        self._done = 0.0
        self._lock = threading.Lock()
        self._printed = time.monotonic()
        self._first: tuple[float, float] | None = None
        # Jupyter sets FORCE_COLOR, which Rich takes for a terminal, but cannot move the cursor.
        terminal = sys.stderr is not None and sys.stderr.isatty()
        self._console = Console(stderr=True, force_jupyter=False, force_terminal=terminal)
        self._bar = progress.Progress(
            *progress.Progress.get_default_columns(),
            console=self._console,
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task(label, total=1.0)

    def __enter__(self) -> Self:
        if self._shown and self._console.is_terminal:
            self._bar.start()
        return self

    def __exit__(self, *_: Any) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def skip(self, batch: int) -> None:
        """Leave a batch out, so that it does not count towards the pace."""
        with self._lock:
            left = max(self._total - self._costs[batch], 1e-9)
            self._done, self._total = self._done * self._total / left, left

    def update(self, batch: int, share: float) -> None:
        """Note how much of a batch is done."""
        with self._lock:
            self._done += (share - self._shares[batch]) * self._costs[batch] / self._total
            self._shares[batch] = share
            self._bar.update(self._task, completed=self._done)
            now = time.monotonic()
            # The pace is taken from the first report on, which leaves out the compiling.
            started, done_then = self._first = self._first or (now, self._done)
            due = now - max(self._printed, started) > _SECONDS_BETWEEN_LINES
            if due and self._done > done_then and self._shown and not self._console.is_terminal:
                self._printed = now
                pace = (now - started) / (self._done - done_then)
                left = timedelta(seconds=round(pace * max(0, 1 - self._done)))
                self._console.out(f"{self._label}: {self._done:.0%}, {left} left", highlight=False)
