"""`fadecast inspect`."""

import math
from collections.abc import Iterator
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import click

from fadecast.adapters.cli.common import announce, json_option
from fadecast.adapters.cli.sources import ENDLESS_SLOTS, source_options, with_progress
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.text import printable

if TYPE_CHECKING:
    from fadecast.channel_sources.source import Source
    from fadecast.channel_sources.summary import Summary
    from fadecast.controller.basics.arrays import Floats

_NODES_SHOWN, _LINKS_SHOWN = 60, 12


@click.command()
@source_options
@click.option("--scenario", metavar="FILE", help="Also check the trace against this scenario.")
@click.option("--links", "every_link", is_flag=True, help="List every link, not only the strongest and weakest.")
@json_option
def command(source: SourceRequest, scenario: str | None, every_link: bool, as_json: bool) -> None:
    """Show what a trace holds, and what was assumed or skipped in reading it.

    SOURCE is a K7, EEL, TOSSIM, CSV, .npz, .npy or .mat file, a Wi-Fi CSI capture or a manifest of captures, gzipped
    or not. Its content decides the format.
    """
    from fadecast.channel_sources.summary import summarise
    from fadecast.controller.network.reading import load_scenario

    channels = source.open(load_scenario(scenario) if scenario else None, ENDLESS_SLOTS)
    report = _report(channels, summarise(channels, with_progress(channels, "reading")))
    if as_json:
        announce(report)
    else:
        click.echo("\n".join(map(printable, _lines(report, every_link))))


def _report(source: "Source", summary: "Summary") -> dict[str, Any]:
    from fadecast.channel_sources.names import nodes_of

    gap, listed = summary.longest_gap, set(source.links)
    columns = summary.heard, summary.mean, summary.least, summary.most
    return {
        "format": source.kind,
        "nodes": nodes_of(source.links),
        "tones": source.tones,
        "slots": summary.slots,
        "seconds": summary.seconds,
        "longest_gap": gap and {"at_seconds": gap[0], "seconds": gap[1]},
        "one_way_links": sum(link[::-1] not in listed for link in listed),
        "silent_link_tones": int((summary.heard == 0).sum()),
        **_levels(*columns),
        "links": [
            {"from": sender, "to": receiver, **_levels(*(column[row] for column in columns))}
            for row, (sender, receiver) in enumerate(source.links)
        ],
        "assumptions": source.notes.assumptions,
        "warnings": source.notes.warnings,
    }


def _levels(heard: "Floats", mean: "Floats", least: "Floats", most: "Floats") -> dict[str, Any]:
    if not heard.any():
        return {"heard": 0.0, "gain_db": None}
    lowest = least[heard > 0].min()
    gains = {"min": lowest, "mean": max(lowest, (mean * heard).sum() / heard.sum()), "max": most.max()}
    return {"heard": float(heard.mean()), "gain_db": {key: 10 * math.log10(gain) for key, gain in gains.items()}}


def _lines(report: dict[str, Any], every_link: bool) -> Iterator[str]:
    nodes, links, gap = report["nodes"], report["links"], report["longest_gap"]
    yield f"format    {report['format']}"
    yield f"nodes     {len(nodes):,}: {', '.join(nodes[:_NODES_SHOWN])}{', ...' if nodes[_NODES_SHOWN:] else ''}"
    yield f"links     {len(links):,} directed, {report['one_way_links']:,} of them with no reverse"
    yield f"tones     {report['tones']:,}"
    yield f"slots     {report['slots']:,}"
    yield f"duration  {'no time stamps' if report['seconds'] is None else _duration(report['seconds'])}"
    yield (
        f"gaps      {1 - report['heard']:.1%} of the gains are 0; {report['silent_link_tones']:,} of the "
        f"{len(links) * report['tones']:,} pairs of a link and a tone always are"
    )
    if gap:
        yield (
            f"          slots are {_duration(report['seconds'] / (report['slots'] - 1))} apart on average, and at most "
            f"{_duration(gap['seconds'])}, from {gap['at_seconds']:.6g} s in"
        )
    gains = report["gain_db"]
    yield "gains     " + ("{min:.1f} dB to {max:.1f} dB, mean {mean:.1f} dB".format(**gains) if gains else "all 0")
    yield from (f"assumed   {text}" for text in report["assumptions"])
    yield from (f"warning   {text}" for text in report["warnings"])
    yield from _table(links, every_link)


def _table(links: list[dict[str, Any]], every_link: bool) -> Iterator[str]:
    ranked = sorted(links, key=lambda link: -link["gain_db"]["mean"] if link["gain_db"] else math.inf)
    half, hidden = _LINKS_SHOWN // 2, 0 if every_link else max(0, len(links) - _LINKS_SHOWN)
    shown = ranked[:half] + ranked[half + hidden :]
    names = [f"{link['from']} -> {link['to']}" for link in shown]
    width = max(map(len, ["link", *names]))
    yield ""
    yield f"{'link':<{width}}   min dB  mean dB   max dB  above 0"
    for index, (name, link) in enumerate(zip(names, shown, strict=True)):
        if hidden and index == half:
            yield f"... {hidden:,} more; --links lists them all"
        levels = "".join(f"{level:9.1f}" for level in link["gain_db"].values()) if link["gain_db"] else f"{'-':>9}" * 3
        yield f"{name:<{width}}{levels}{link['heard']:9.0%}"


def _duration(seconds: float) -> str:
    return f"{seconds:.4g} s" if seconds < 3600 else f"{seconds:,.0f} s ({timedelta(seconds=round(seconds))})"
