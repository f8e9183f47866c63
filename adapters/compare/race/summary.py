"""The race's result as a table with remarks, and as JSON."""

from collections.abc import Iterator, Sequence
from typing import Any

from fadecast.adapters.compare.race.course import DEADLINE_SECONDS, PACKET_BYTES, Course
from fadecast.adapters.compare.race.packing import CODING_HEADER_BYTES
from fadecast.adapters.compare.race.schemes import ARRIVED, Result, best_stock
from fadecast.adapters.compare.race.search import LOWEST, bit_rate
from fadecast.controller.network.wifi_frames import GUARD_US

_WORDS = {"mbit_s": "{:g} Mbit/s", "routes": "routes of {}", "retries": "{} tries", "jitter_ms": "waits up to {} ms"}


def as_map(course: Course, results: Sequence[Result], seeds: Sequence[int]) -> dict[str, Any]:
    method = {key: getattr(course, key) for key in ("doppler", "error_model", "seconds", "age", "error_db", "heard")}
    return method | {"packet_bytes": PACKET_BYTES, "schemes": [_entry(result, results, seeds) for result in results]}


def as_table(results: Sequence[Result]) -> list[list[str]]:
    rows = [["standard", "scheme", "Mbit/s", "least", "most", "delay, ms", "power, mW", "settings"]]
    for result in results:
        rates = [found.bit_s for found in result.by_seed]
        cells = [f"{rate / 1e6:.2f}" if rate else "none" for rate in (result.bit_s, min(rates), max(rates))]
        cells += [
            f"{value * 1e3:.1f}" if result.bit_s else "-" for value in (result.outcome.delay, result.outcome.watts)
        ]
        rows.append([result.scheme.standard, result.scheme.name, *cells, ", ".join(_settings(result))])
    return rows


def remarks(course: Course, results: Sequence[Result], seeds: Sequence[int]) -> Iterator[str]:
    own = [result for result in results if result.scheme.options]
    for result in own:
        if times := _times_stock(result, results):
            standard, rival = result.scheme.standard, best_stock(results, result.scheme.standard).scheme.name
            yield f"With {standard}, Fadecast carries {times:.1f} times as much as the best stock scheme ({rival})."
    for result in results:
        if not result.bit_s:
            lowest, scheme = min(result.by_seed).outcome, result.scheme
            yield (
                f"{scheme.standard} {scheme.name} fails even at {bit_rate(LOWEST) / 1e3:.0f} kbit/s, where "
                f"{lowest.arrived:.1%} arrives, with a delay of {lowest.delay * 1e3:.1f} ms."
            )
    gains = "gains only from frames that were heard" if course.heard else "every gain for free"
    over = f"the median of {len(seeds)} seeds" if len(seeds) > 1 else "on one seed"
    yield (
        f"Measured in ns-3: each session's greatest rate at which every sink gets {ARRIVED:.0%} of the packets within "
        f"{DEADLINE_SECONDS:g} s, {over}. At that rate, the delay is the worst sink's mean, and the power is what all "
        "nodes radiate."
    )
    yield (
        f"Assumed: steady streams of {PACKET_BYTES:,}-byte UDP packets, and Rayleigh fading at {course.doppler:g} Hz. "
        f"Fadecast learns {gains}, {course.age} slots late and {course.error_db:g} dB off. "
        f"It pays for preambles, MAC headers, a guard of {GUARD_US} us in each slot, and {CODING_HEADER_BYTES} "
        "bytes on each coded packet."
    )
    yield (
        "Free to Fadecast: synchronised clocks, a code that wastes no packet, and a control network, which carried up "
        f"to {max(result.outcome.control_bit_s for result in own) / 1e6:.1f} Mbit/s."
    )


def _entry(result: Result, results: Sequence[Result], seeds: Sequence[int]) -> dict[str, Any]:
    scheme = result.scheme
    entry = {"standard": scheme.standard, "scheme": scheme.name, "settings": dict(result.settings)}
    if scheme.options:
        entry["settings"] = {"policy": scheme.options.policy, "delay_max_seconds": scheme.delay_max}
    runs = [
        {"seed": seed, "bit_s": found.bit_s, **found.outcome._asdict()}
        for seed, found in zip(seeds, result.by_seed, strict=True)
    ]
    times = _times_stock(result, results) if scheme.options else None
    return entry | {"bit_s": result.bit_s, **result.outcome._asdict(), "times_stock": times, "by_seed": runs}


def _times_stock(result: Result, results: Sequence[Result]) -> float | None:
    rival = best_stock(results, result.scheme.standard).bit_s
    return result.bit_s / rival if rival else None


def _settings(result: Result) -> Iterator[str]:
    if result.scheme.options and result.scheme.delay_max:
        yield from (result.scheme.options.policy, f"delay_max {result.scheme.delay_max * 1e3:.1f} ms")
    for name, value in result.settings.items():
        yield ("RTS/CTS" if value else "no RTS/CTS") if name == "rts" else _WORDS[name].format(value)
