"""What the `progress` argument of a long call turns into."""

import sys
from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = bool | Callable[[str, int, int], object] | None


class Reporter:
    """Hands reports to the caller's function, or for True draws a line a stage on standard error."""

    def __init__(self, progress: Progress) -> None:
        if not isinstance(progress, bool) and not callable(progress):
            raise ValueError(f"progress must be True, False or a function of (stage, done, total), not {progress!r}")
        self._progress = progress
        self._drawn_stage: str | None = None

    def __call__(self, stage: str, done: int, total: int) -> None:
        if callable(self._progress):
            self._progress(stage, done, total)
        elif self._progress:
            if stage != self._drawn_stage:
                self.close(finished=True)
            self._drawn_stage = stage
            self._draw(done / max(total, 1), end="")

    def close(self, finished: bool) -> None:
        """End the line that is being drawn."""
        if self._drawn_stage is None:
            return
        if finished:
            self._draw(1, end="\n")
        else:
            print(file=sys.stderr)

    def _draw(self, share: float, end: str) -> None:
        print(f"\r{self._drawn_stage}: {share:4.0%}", end=end, file=sys.stderr, flush=True)
