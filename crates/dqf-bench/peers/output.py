"""Libraries log to standard output, which would garble our JSON lines."""

import os
from typing import TextIO


def take_standard_output() -> TextIO:
    """Gives the caller standard output, and sends whatever else is printed to standard error."""
    ours = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    return ours
