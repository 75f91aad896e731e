"""Hands the events of maintenance to the logger "dqf"."""

import logging

LOGGER = logging.getLogger("dqf")
LOGGER.addHandler(logging.NullHandler())


def emit(events: list[tuple[str, str, float]]) -> None:
    """Log each event under the time at which it happened, which may be well before now."""
    for name, message, time in events:
        level = getattr(logging, name)
        if LOGGER.isEnabledFor(level):
            record = LOGGER.makeRecord(LOGGER.name, level, __file__, 0, message, (), None)
            record.created = time
            record.msecs = int(time % 1 * 1000)
            LOGGER.handle(record)
