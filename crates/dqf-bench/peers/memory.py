"""This process's memory in bytes, where the system tells it."""

import re
from pathlib import Path


def peak_memory() -> int | None:
    # Not getrusage, whose peak a child inherits from its parent.
    return _status("VmHWM")


def resident_memory() -> int | None:
    return _status("VmRSS")


def private_memory() -> int | None:
    """Without the pages of mapped files, which processes share."""
    return _status("RssAnon")


def _status(field: str) -> int | None:
    status = Path("/proc/self/status")
    found = re.search(rf"{field}:\s*(\d+) kB", status.read_text()) if status.exists() else None
    return int(found[1]) * 1024 if found else None
