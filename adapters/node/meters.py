"""What goes into a source and comes out of a sink."""

from dataclasses import dataclass


@dataclass
class Meter:
    datagrams: int = 0
    bytes: int = 0
    lost: int = 0
    _recent_datagrams: int = 0
    _recent_bytes: int = 0
    _recent_delay: float = 0.0

    def add(self, length: int, delay: float = 0.0) -> None:
        self.datagrams += 1
        self.bytes += length
        self._recent_datagrams += 1
        self._recent_bytes += length
        self._recent_delay += delay

    def figures(self, seconds: float, lost_as: str) -> dict[str, float | None]:
        """The totals, and the bit/s and the mean delay of the `seconds` since the last call."""
        rate = 8 * self._recent_bytes / seconds
        delay = self._recent_delay / self._recent_datagrams if self._recent_datagrams else None
        self._recent_datagrams, self._recent_bytes, self._recent_delay = 0, 0, 0.0
        return {"datagrams": self.datagrams, "bytes": self.bytes, lost_as: self.lost, "rate": rate, "delay": delay}
