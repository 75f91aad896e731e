"""The data folder, and writing to it so that a killed run leaves nothing half made."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

DATA = Path(os.environ.get("DQF_DATA") or Path.home() / ".cache/dqf").absolute()


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A place to write a file or folder, which is moved to `path` once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".part-") as scratch:
        draft = Path(scratch) / path.name
        yield draft
        if not path.is_dir():  # Otherwise another run got there first.
            draft.replace(path)
