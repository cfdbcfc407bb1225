"""A progress bar with the time left, for a terminal, a notebook or a log file."""

import sys
import time
from typing import Any, Self

from bloomrisk.errors import InputError, shown

_DELAY = 0.3  # A run that is over sooner shows no bar, unless one was asked for.


def format_duration(seconds: float) -> str:
    """A duration, as roughly as a person would say it."""
    for limit, length, unit in ((90, 1, "s"), (5400, 60, "min"), (172_800, 3600, "h")):
        if seconds < limit:
            return f"{max(seconds / length, 1):.0f} {unit}"
    return f"{seconds / 86_400:,.0f} days"


def check_progress(progress: object) -> None:
    if progress is not None and not isinstance(progress, bool):
        raise InputError(
            f"progress must be True or False, got {shown(progress)}. "
            "Leave it out to see a bar in a terminal or a notebook only."
        )


class Progress:
    """Counts members up to `total`. With `show=None` it shows in a terminal or a notebook only."""

    def __init__(self, total: int, show: bool | None, done: int = 0, unit: str = "members") -> None:
        self._total, self._done, self._unit = total, done, unit
        self._about = ""
        self._began = time.monotonic()
        self._first: tuple[float, int] | None = None
        self._done_before = done
        self._due = self._began + (0 if show else _DELAY)
        self._display: _Terminal | _Notebook | _Log | None = None
        self._is_shown = False
        if show is not False and done < total:
            if _is_notebook():
                self._display = _Notebook()
            elif sys.stderr is not None and sys.stderr.isatty():
                self._display = _Terminal()
            elif show:
                self._display = _Log()

    def __enter__(self) -> Self:
        self._show_if_due()
        return self

    def __exit__(self, *_: object) -> None:
        if self._display and self._is_shown:
            spent = format_duration(time.monotonic() - self._began)
            self._display.show(self._done / self._total, f"{self._count()} in {spent}")
            self._display.close()

    def advance(self, count: int) -> None:
        self._done += count
        self._first = self._first or (time.monotonic(), self._done)
        self._show_if_due()

    def advance_towards(self, count: int, share: float) -> None:
        """For work of unknown size, of which about this share is now done."""
        done = self._done + count
        self._total = max(round(done / share) if share > 0.05 else max(self._total, 20 * done), done, 1)
        self._about = "about " * (share < 1)
        self.advance(count)

    def _show_if_due(self) -> None:
        if self._display and time.monotonic() >= self._due:
            left = self._seconds_left()
            text = self._count() + ("" if left is None else f", {format_duration(left)} left")
            self._display.show(self._done / self._total, text)
            self._is_shown = True
            self._due = time.monotonic() + self._display.interval

    def _count(self) -> str:
        return f"{self._done:,} of {self._about}{self._total:,} {self._unit}"

    def _seconds_left(self) -> float | None:
        if self._first is None:
            return None
        # The first block includes compiling, so it sets the pace only until several have followed.
        since, done_then = self._first
        if self._done - done_then < 8 * (done_then - self._done_before):
            since, done_then = self._began, self._done_before
        return (time.monotonic() - since) * (self._total - self._done) / max(self._done - done_then, 1)


def _is_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class _Terminal:
    interval = 0.1
    _bar: Any = None

    def show(self, share: float, text: str) -> None:
        if self._bar is None:
            from rich import progress
            from rich.console import Console

            columns = (progress.BarColumn(30), progress.TaskProgressColumn(), "{task.description}")
            self._bar = progress.Progress(
                *columns, console=Console(stderr=True), auto_refresh=False, redirect_stdout=False
            )
            self._task = self._bar.add_task(text, total=1)
            self._bar.start()
        self._bar.update(self._task, completed=share, description=text, refresh=True)

    def close(self) -> None:
        self._bar.stop()


class _Notebook:
    """Plain HTML, updated in place: it needs no widget extension."""

    interval = 0.25

    def __init__(self) -> None:
        from IPython.display import display

        # Made now, on the cell's own thread, so that the bar appears under that cell.
        self._handle = display({"text/plain": "", "text/html": ""}, raw=True, display_id=True)

    def show(self, share: float, text: str) -> None:
        html = f'<progress value="{share:.4f}" max="1" style="width: 20em"></progress> {text}'
        self._handle.update({"text/plain": text, "text/html": html}, raw=True)

    def close(self) -> None:
        pass


class _Log:
    interval = 10.0

    def show(self, share: float, text: str) -> None:
        print(f"{share:4.0%} {text}", file=sys.stderr, flush=True)

    def close(self) -> None:
        pass
