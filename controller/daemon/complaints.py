"""Counting a recurring fault without flooding the log."""

import logging
import time

log = logging.getLogger(__name__)
_QUIET_SECONDS = 5.0
_CAUSE_LENGTH = 600


class Complaints:
    def __init__(self, what: str) -> None:
        self.count = 0
        self.last: str | None = None
        self._what, self._logged, self._quiet_until = what, 0, 0.0

    def add(self, cause: object) -> None:
        self.count += 1
        self.last = str(cause)[:_CAUSE_LENGTH]
        self.flush()

    def flush(self) -> None:
        """Log the latest cause, unless it has been logged or the last line is too recent."""
        if self.count > self._logged and (now := time.monotonic()) >= self._quiet_until:
            others = self.count - self._logged - 1
            log.warning("%s: %s%s", self._what, self.last, f" (and {others:,} before it)" if others else "")
            self._logged, self._quiet_until = self.count, now + _QUIET_SECONDS
