"""Show how far a run is: a bar on a terminal, and plain lines elsewhere."""

import math
import sys
import time
from collections import deque
from collections.abc import Callable
from typing import Any, Self, TypeAlias

from explorer.terminal import console, say
from explorer.wording import counted, format_duration, format_rate

# Whether to show progress on standard error, or a function that takes each line in its place.
ProgressLike: TypeAlias = bool | Callable[[str], None] | None

_RATE_WINDOW_SECONDS = 60.0
_LINE_SECONDS = (5.0, 300.0)  # lines thin out between these as a stage goes on
_REDRAW_SECONDS = 0.5


class Progress:
    """The stage a run is in and its pace. Nothing happens between calls of `tick`.

    `heartbeat` is called with this object when a stage begins, when the run ends, and every
    `beat_seconds` between.
    """

    def __init__(
        self,
        shown: ProgressLike = False,
        heartbeat: Callable[["Progress"], None] | None = None,
        beat_seconds: float = 2.0,
    ) -> None:
        self.stage = "starting"
        self.remark = ""  # follows the pace, until the next stage
        self.rates: dict[str, float | None] = {}  # units a second, in each stage so far
        self.n_cores: int | None = None
        self._say = shown if callable(shown) else say if shown else None
        self._heartbeat, self._beat_seconds = heartbeat, beat_seconds
        self._live: Any = None
        self._beat_at = -math.inf
        self._done, self._total, self._unit = 0, 0, "model"
        self._stage_at = self._shown_at = time.monotonic()
        self._history = deque([(self._stage_at, 0)])

    def __enter__(self) -> Self:
        if self._say is say and sys.stderr.isatty() and not console(stderr=True).is_dumb_terminal:
            from rich.live import Live

            self._live = Live(
                console=console(stderr=True),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
            )
            self._live.start()
        self._beat()
        return self

    def __exit__(self, *error: object) -> None:
        self._beat()
        if self._live is not None:
            self._live.stop()

    def note(self, text: str) -> None:
        """Print a line that stays."""
        if self._say is not None:
            self._say(text)

    def begin(self, stage: str, done: int = 0, total: int = 0, unit: str = "model") -> None:
        """Enter a stage, which counts `unit`s if it has a total."""
        self.stage, self.remark = stage, ""
        self._done, self._total, self._unit = done, total, unit
        self._stage_at = self._shown_at = time.monotonic()
        self._history = deque([(self._stage_at, done)])
        self._beat()

    def advance(self, count: int = 1) -> None:
        """Count finished units."""
        now = time.monotonic()
        self._done += count
        self._history.append((now, self._done))
        while len(self._history) > 20 and now - self._history[0][0] > _RATE_WINDOW_SECONDS:
            self._history.popleft()
        self.rates[self.stage] = self._rate()

    def end(self, past_tense: str, count: int) -> None:
        """Say what the stage achieved."""
        seconds = time.monotonic() - self._stage_at
        self.rates[self.stage] = count / seconds
        self.note(
            f"{past_tense} {counted(count, self._unit)} in {format_duration(seconds)} "
            f"({format_rate(count / seconds, self._unit)})."
        )

    def _rate(self) -> float | None:
        start, before = self._history[0]
        seconds = time.monotonic() - start
        return (self._done - before) / seconds if seconds and self._done > before else None

    def _facts(self) -> str:
        facts = [f"{self._done:,} of {counted(self._total, self._unit)}"] if self._total else []
        if self.n_cores == 0:
            facts.append("waiting for workers")
        elif self._total and (rate := self._rate()):
            left = format_duration(max(self._total - self._done, 0) / rate)
            facts += [format_rate(rate, self._unit), f"{left} left"]
        else:
            facts.append(f"{format_duration(time.monotonic() - self._stage_at)} so far")
        if self.remark:
            facts.append(self.remark)
        return ", ".join(facts)

    def _title(self) -> str:
        return self.stage[:1].upper() + self.stage[1:]

    def _bar(self) -> Any:
        from rich.console import Group
        from rich.progress_bar import ProgressBar
        from rich.table import Table

        if not self._total:
            return f"{self._title()}: {self._facts()}"
        row = Table.grid(padding=(0, 1))
        row.add_row(
            self._title(),
            ProgressBar(total=self._total, completed=self._done, width=50),
            f"{100 * self._done // self._total} %",
        )
        return Group(row, self._facts())

    def _beat(self) -> None:
        self._beat_at = time.monotonic()
        if self._heartbeat is not None:
            self._heartbeat(self)

    def tick(self) -> None:
        """Bring the display and the heartbeat up to date, if they are due."""
        now = time.monotonic()
        if now - self._beat_at >= self._beat_seconds:
            self._beat()
        shortest, longest = _LINE_SECONDS
        line_seconds = min(max(shortest, (now - self._stage_at) / 10), longest)
        if now - self._shown_at >= (_REDRAW_SECONDS if self._live else line_seconds):
            self._shown_at = now
            if self._live is not None:
                self._live.update(self._bar(), refresh=True)
            else:
                self.note(f"{self._title()}: {self._facts()}")
