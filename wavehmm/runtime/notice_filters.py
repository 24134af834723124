"""Holding back notices, for commands that set up one problem several times."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from wavehmm.runtime.notices import logger


@contextmanager
def notices_where(wanted: Callable[[logging.LogRecord], bool]) -> Iterator[None]:
    logger.filters.insert(0, wanted)  # first, so that no other filter takes a dropped notice for seen
    try:
        yield
    finally:
        logger.removeFilter(wanted)


@contextmanager
def notices_once() -> Iterator[set[str]]:
    """Drop repetitions, also with another percentage. On rank 0 the set has an entry for each notice."""
    seen: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        count = len(seen)
        seen.add(re.sub(r"[\d.]+ ?%", "%", record.getMessage()))
        return len(seen) > count

    with notices_where(is_new):
        yield seen
