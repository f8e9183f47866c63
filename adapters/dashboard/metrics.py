"""The daemon's figures as Prometheus metrics. docs/adapters.md lists them."""

from collections.abc import Iterator
from typing import Any

from prometheus_client import CollectorRegistry, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector

from fadecast.adapters.monitor.board import Board

_COUNTERS = {
    "rejected": ("rejected_messages", "Channel messages refused."),
    "skipped": ("skipped_slots", "Slots that a live daemon passed over to keep up."),
    "deadline_misses": ("deadline_misses", "Slots that took longer than the slot length."),
    "gaps": ("label_gaps", "Times that the source's slot label jumped ahead."),
    "rewinds": ("label_rewinds", "Times that the source's slot label stood still or went back."),
    "policy_errors": ("policy_errors", "Slots left idle because a policy of your own failed."),
    "denied": ("denied_connections", "Connections refused for their key."),
}
_GAUGES = {
    "feedback": ("feedback", "1 if delivered rates follow the radios' reports, and 0 if they are a model."),
    "utility": ("utility", "Network utility of the delivered rates and the mean powers."),
    "idle_seconds": ("source_idle_seconds", "Time since the last slot."),
    "uptime": ("uptime_seconds", "Time since the daemon was ready."),
}
_LABELLED = {
    "admitted": ("session", "admitted_rate", "Mean rate admitted, in bit/s/Hz."),
    "delivered": (
        "session",
        "delivered_rate",
        "Mean rate at the worst sink, in bit/s/Hz. A model unless radios report.",
    ),
    "backlog": ("session", "backlog", "Admitted and not yet delivered, in bit/s/Hz times slots."),
    "delay": ("session", "delay_slots", "Mean backlog over delivered rate, at the worst sink."),
    "offered": ("session", "offered_rate", "Mean rate offered to the source, in bit/s/Hz."),
    "waiting": ("session", "waiting", "Offered and not yet admitted, in bit/s/Hz times slots."),
    "power": ("node", "power", "Mean transmit power, in the scenario's unit."),
}
_UNMET = {"unmet_minimum": "rate_min", "unmet_delay": "delay_max"}
_BY_LINK = {
    "loss": ("loss_ratio", "Recent share of the tones sent that did not arrive."),
    "margin_db": ("margin_db", "Recent mean of the predicted gain over the gain that was needed."),
    "deaf": ("deaf", "1 while nothing arrives, though its gains look fine."),
}
_INPUTS = {
    "datagrams": ("input_datagrams", CounterMetricFamily, "Datagrams that reached a source."),
    "bytes": ("input_bytes", CounterMetricFamily, "Their bytes."),
    "dropped": (
        "input_dropped_datagrams",
        CounterMetricFamily,
        "Those that it had no room for, or that waited too long.",
    ),
}
_OUTPUTS = {
    "datagrams": ("output_datagrams", CounterMetricFamily, "Datagrams that a sink put out."),
    "bytes": ("output_bytes", CounterMetricFamily, "Their bytes."),
    "missed": ("output_missed_datagrams", CounterMetricFamily, "Datagrams that it went on without."),
    "delay": ("output_delay_seconds", GaugeMetricFamily, "Their mean time from the source, over the last second."),
}
_FRAMES = ("sent", "late", "heard", "damaged", "stale", "foreign")


def exposition(board: Board) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Figures(board))
    return generate_latest(registry)


class _Figures(Collector):
    def __init__(self, board: Board) -> None:
        self._board = board

    def collect(self) -> Iterator[Metric]:
        board = self._board
        up = board.health().state in ("live", "idle")
        yield GaugeMetricFamily("fadecast_up", "1 while the daemon is being heard from.", int(up))
        # Prometheus takes any fall for a restart from 0, and a resumed `seq` may fall to far above that.
        slots, changes = board.seq - board.resumed["seq"], board.epoch - board.resumed["epoch"]
        yield CounterMetricFamily("fadecast_slots", "Slots decided since the daemon started.", slots)
        yield CounterMetricFamily("fadecast_topology_changes", "Topology changes since the daemon started.", changes)
        if board.stats:
            yield from _totals(board.stats)
        if board.stats and up:  # A total stays true when the daemon is gone, but a level does not.
            yield from _levels(board.stats)
            yield from _streams(board.stats)


def _totals(stats: dict[str, Any]) -> Iterator[Metric]:
    for key, (name, meaning) in _COUNTERS.items():
        yield CounterMetricFamily(f"fadecast_{name}", meaning, stats[key])
    for kind in ("future", "stale"):
        if (count := stats.get(f"{kind}_labels")) is not None:
            yield CounterMetricFamily(f"fadecast_{kind}_labels", f"Messages whose gains had a {kind} label.", count)
    latency = stats["latency"]
    buckets = [*zip(map(str, latency["bounds"]), latency["cumulative"], strict=True), ("+Inf", latency["count"])]
    yield HistogramMetricFamily("fadecast_slot_latency_seconds", "Time to decide a slot.", buckets, latency["sum"])


def _levels(stats: dict[str, Any]) -> Iterator[Metric]:
    for key, (name, meaning) in _GAUGES.items():
        if stats.get(key) is not None:
            yield GaugeMetricFamily(f"fadecast_{name}", meaning, float(stats[key]))
    cut_off = {session: len(stats["left_out"].get(session, ())) for session in stats["delivered"]}
    families = [(*about, stats.get(key, {})) for key, about in _LABELLED.items()]
    families.append(("session", "unreachable_sinks", "Sinks left out.", cut_off))
    for key, limit in _UNMET.items():
        unmet = {session: int(session in stats.get(key, ())) for session in stats["delivered"]}
        families.append(("session", f"unmet_{limit}", f"1 while its {limit} is not met.", unmet))
    for label, name, meaning, values in families:
        family = GaugeMetricFamily(f"fadecast_{label}_{name}", meaning, labels=[label])
        for part, value in values.items():
            if value is not None:
                family.add_metric([part], value)
        yield family
    for key, (name, meaning) in _BY_LINK.items():
        family = GaugeMetricFamily(f"fadecast_link_{name}", meaning, labels=["from", "to"])
        for link in stats.get("by_link", ()):
            family.add_metric([link["from"], link["to"]], float(link[key]))
        yield family


def _streams(stats: dict[str, Any]) -> Iterator[Metric]:
    if "frames" not in stats:
        return
    inputs = {(session,): figures for session, figures in stats["inputs"].items()}
    outputs = {(m, sink): figures for m, sinks in stats["outputs"].items() for sink, figures in sinks.items()}
    for kinds, labels, ends in ((_INPUTS, ["session"], inputs), (_OUTPUTS, ["session", "sink"], outputs)):
        for key, (name, kind, meaning) in kinds.items():
            family = kind(f"fadecast_{name}", meaning, labels=labels)
            for names, figures in ends.items():
                if figures[key] is not None:
                    family.add_metric(names, figures[key])
            yield family
    frames = CounterMetricFamily("fadecast_node_frames", "A node's frames, by their fate.", labels=["node", "fate"])
    for node, counts in stats["frames"].items():
        for fate in _FRAMES:
            frames.add_metric([node, fate], counts[fate])
    yield frames
