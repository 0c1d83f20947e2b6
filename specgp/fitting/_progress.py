"""What a long job shows on standard error: its stage, and the time left."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich import progress as bars
from rich.console import Console

_PAUSE = 30.0  # seconds between the lines of a log, which cannot show a moving bar


class Progress:
    """Shows nothing unless it is ``visible``."""

    def __init__(self, visible: bool) -> None:
        self._console = Console(
            stderr=True, quiet=not visible, markup=False, emoji=False, highlight=False
        )

    def say(self, text: str) -> None:
        """Print a line."""
        self._console.print(text, soft_wrap=True)

    @contextmanager
    def stage(self, label: str, steps: int) -> Iterator[Callable[[], None]]:
        """Yield the function that counts one step."""
        remaining = bars.TimeRemainingColumn(elapsed_when_finished=True)
        columns = (f"{label:18}", bars.BarColumn(), bars.MofNCompleteColumn(), remaining)
        with bars.Progress(*columns, console=self._console, disable=self._console.quiet) as display:
            task, began, done = display.add_task(label, total=steps), time.monotonic(), 0
            logged = began

            def tick() -> None:
                nonlocal done, logged
                done, now = done + 1, time.monotonic()
                display.advance(task)
                if not self._console.is_terminal and now > logged + _PAUSE:
                    left = timedelta(seconds=round((now - began) * (steps / done - 1)))
                    self.say(f"{label}: {done} of {steps}, with {left} left.")
                    logged = now

            yield tick
