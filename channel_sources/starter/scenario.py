"""A commented scenario that runs as it is on a given trace."""

import json
import logging
import textwrap
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from statistics import median_high

from fadecast.channel_sources.names import natural, nodes_of
from fadecast.channel_sources.source import Recorded
from fadecast.channel_sources.starter import radios
from fadecast.channel_sources.starter.layout import Layout, lay_out
from fadecast.channel_sources.starter.radios import RadioTable
from fadecast.channel_sources.summary import Summary
from fadecast.controller.basics import limits
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.reading import parse_scenario

log = logging.getLogger(__name__)
TYPICAL_DEGREE = 6
"""A typical link is the median among this many strongest at each node, which distant pairs cannot drag down."""


def starter_scenario(
    summary: Summary,
    recorded: Recorded,
    remarks: Sequence[str] = (),
    *,
    degree: int = limits.DEGREE,
    radio: str | None = None,
    tx_dbm: float | None = None,
    options: Mapping[str, str] | None = None,
) -> str:
    """`remarks` head the file, `degree` caps a node's usable links, and `options` say how to read the trace."""
    gains = dict(zip(summary.links, summary.typical.tolist(), strict=True))
    peaks = dict(zip(summary.links, summary.most.max(axis=1).tolist(), strict=True))
    tones, strongest = summary.mean.shape[1], lay_out(gains, min(degree, TYPICAL_DEGREE))
    if not strongest.sessions:
        raise InputError("every gain in the trace is 0, so no scenario could carry data; see `fadecast inspect`")
    typical = median_high(strongest.links[pair] for pair in strongest.usable)
    table = radios.real(radio, tones, tx_dbm, recorded) if radio else radios.fitted(tones, typical, tx_dbm, recorded)
    layout = lay_out(gains, degree, table.faint, peaks)
    if not layout.sessions:
        raise InputError(
            f"the slowest mode of {radio} needs a gain of {table.gain(table.faint)}, and the best link typically has "
            f"{table.gain(max(gains.values()))}; check the trace's unit and --tx-dbm, or leave out --radio"
        )
    if layout.parts > 1:
        log.warning(
            "no link that could carry data joins the network's %d parts, so each has its own sessions", layout.parts
        )
    parts = (
        *(line for remark in remarks for line in _comment(remark)),
        *("", "version = 1"),
        *_reading(None if recorded.tx_dbm is None else tx_dbm, options or {}),
        *("", f"# {table.heading}", "[radio]"),
        *(line for setting in table.settings for line in _commented(*setting)),
        *_sessions(layout, table),
        *_nodes(nodes_of(summary.links), table),
        *_links(layout, degree, table),
    )
    text = "\n".join(parts) + "\n"
    parse_scenario(tomllib.loads(text))  # A trace past the controller's limits is refused now, not on its first run.
    return text


def _reading(tx_dbm: float | None, options: Mapping[str, str]) -> Iterator[str]:
    if options or tx_dbm is not None:
        yield from ("", "# How commands read the trace; give `feed` this file with --scenario. A flag overrides it.")
        yield from ("[trace]", *([] if tx_dbm is None else [f"tx_dbm = {tx_dbm}"]))
        yield from (f"{key} = {_quoted(value)}" for key, value in options.items())


def _sessions(layout: Layout, radio: RadioTable) -> Iterator[str]:
    yield ""
    yield from _comment(f"Example sessions: put in your own. rate_max is {radio.rate_max_is}.")
    for number, (source, sinks) in enumerate(layout.sessions.items(), 1):
        yield from ("", "[[sessions]]", f'id = "s{number}"', f"source = {_quoted(source)}", f"sinks = {_quoted(sinks)}")
        yield from (f"rate_min = {radio.rates[0]}", f"rate_max = {radio.rates[1]}")


def _nodes(nodes: list[str], radio: RadioTable) -> Iterator[str]:
    for node in nodes:
        yield from ("", "[[nodes]]", f"id = {_quoted(node)}")
        if node in radio.node_noise:
            yield f"noise = {radio.node_noise[node]}"


def _links(layout: Layout, degree: int, radio: RadioTable) -> Iterator[str]:
    yield ""
    yield from _comment(
        f"{len(layout.usable)} of the {len(layout.links)} links are usable: those that could carry data, up to "
        f"{degree} at a node, and those that keep the network connected. Any marked `usable = false` still interfere. "
        "With mean_gain, typical of the trace, the source `rayleigh` runs here too."
    )
    for pair in sorted(layout.links, key=lambda pair: (pair not in layout.usable, *map(natural, pair))):
        yield from (
            "",
            "[[links]]",
            f"between = {_quoted(list(pair))}",
            f"mean_gain = {radio.gain(layout.links[pair])}",
        )
        if pair not in layout.usable:
            yield "usable = false"


def _commented(setting: str, comment: str) -> list[str]:
    line = f"{setting:<29} # {comment}"
    return [line] if len(line) <= 120 else [*_comment(comment), setting]


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 118, initial_indent="# ", subsequent_indent="#   ", break_on_hyphens=False)


def _quoted(value: str | list[str]) -> str:
    """TOML text, with nothing in it that could steer a terminal."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(char if char.isprintable() else f"\\U{ord(char):08x}" for char in text)
