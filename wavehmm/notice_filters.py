"""Holding back notices, for commands that set up one problem several times."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from wavehmm.reporting import logger


@contextmanager
def notices_where(wanted: Callable[[logging.LogRecord], bool]) -> Iterator[None]:
    logger.filters.insert(0, wanted)  # first, so that no other filter takes a dropped notice for seen
    try:
        yield
    finally:
        logger.removeFilter(wanted)


@contextmanager
def notices_once() -> Iterator[set[str]]:
    """Drop repetitions. The set collects the notices given, on rank 0."""
    seen: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        count = len(seen)
        seen.add(record.getMessage())
        return len(seen) > count

    with notices_where(is_new):
        yield seen
