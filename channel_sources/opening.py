"""From a request to a source: find it, replay it, fade it, bound it and check it against the scenario."""

import logging
from dataclasses import replace
from itertools import islice
from pathlib import Path

from fadecast.channel_sources import plugins
from fadecast.channel_sources.fading import Fading
from fadecast.channel_sources.flags import LAWS, OWN_FLAGS, SourceFlags
from fadecast.channel_sources.matching import check_level, check_match, check_snr
from fadecast.channel_sources.names import nodes_of
from fadecast.channel_sources.replay import looped, replay
from fadecast.channel_sources.source import SECOND, Source
from fadecast.channel_sources.synthetic import mean_source
from fadecast.channel_sources.traces.file import TraceFile
from fadecast.channel_sources.traces.recognition import read_trace
from fadecast.controller.basics.errors import InputError, suggestion
from fadecast.controller.basics.text import case_warnings
from fadecast.controller.network.scenario import Scenario

log = logging.getLogger(__name__)
RICE_K, NAKAGAMI_M = 4.0, 2.0


def open_source(
    request: SourceFlags, scenario: Scenario | None, default_slots: int | None, default_tones: int | None
) -> Source:
    slot_length = round(request.slot_seconds * SECOND) if request.slot_seconds else None
    source = _find(request, scenario, slot_length, default_tones)
    for warning in case_warnings("nodes", (end for link in source.links for end in link)):
        source.notes.warn(warning)
    if scenario:
        check_match(source, scenario, request.name)
    if source.messages and (request.loop or request.law or request.start):
        source.notes.warn("only its gains are used: any reports and offers do not fit --loop, --start or --fading")
        source = replace(source, messages=None)
    if request.loop:
        source = looped(source, slot_length)
    if request.law:
        source = _faded(source, request)
    if request.slots and source.slots and source.slots < request.slots:
        source.notes.warn(f"it ends after {source.slots:,} slots, short of --slots; --loop repeats it")
    for warning in source.notes.warnings:
        log.warning("%s: %s", request.name, warning)
    slots, messages = min(filter(None, (source.slots, request.slots)), default=default_slots), source.messages
    return replace(source, slots=slots, messages=messages and (lambda: islice(messages(), slots)))


def _find(
    request: SourceFlags, scenario: Scenario | None, slot_length: int | None, default_tones: int | None
) -> Source:
    name = request.name
    if name in LAWS:
        _refuse(request, "start", "tx_dbm", "source_options")
        if scenario is None:
            raise InputError(f"{name} takes its links and their mean gains from a scenario; give --scenario FILE")
        return mean_source(name, scenario, request.tones or scenario.radio.tones, slot_length)
    if plugin := plugins.find(name):
        _refuse(request, "start", "tx_dbm", "tones")
        return plugin.open(scenario, request.seed, dict(request.source_options), slot_length)
    if not Path(name).exists():
        sources = [*LAWS, *plugins.installed()]
        hint = suggestion(name, sources) or f"; a source is a trace's path or one of {', '.join(sources)}"
        raise InputError(f"{name}: no such file or source{hint}")
    file = TraceFile(Path(name), dict(request.source_options), request.tx_dbm)
    file.tones, file.scenario_tones = request.tones, scenario.radio.tones if scenario else default_tones
    file.scenario_nodes = set(nodes_of(link.between for link in scenario.links)) if scenario else set()
    file.scenario_holds = scenario is not None and scenario.radio.unlisted == "hold"
    if scenario and scenario.trace:
        file.remember(scenario.trace)
    source = replay(read_trace(file), file, slot_length, request.start)
    if scenario:
        check_level(source, scenario)
        check_snr(source, scenario)
    return source


def _refuse(request: SourceFlags, *fields: str) -> None:
    for field in fields:
        if getattr(request, field) not in (None, ()):
            key = request.source_options[0][0] if field == "source_options" else field
            flag = f"--{key.replace('_', '-')}" if key in (field, *OWN_FLAGS) else "--source-option"
            raise InputError(f"{flag} does not apply to the source {request.name}")


def _faded(source: Source, request: SourceFlags) -> Source:
    fading = Fading(doppler_hz=request.doppler)
    if request.law == "rice":
        fading = replace(fading, k=RICE_K if request.rice_k is None else request.rice_k)
    if request.law == "nakagami":
        fading = replace(fading, m=request.nakagami_m or NAKAGAMI_M)
    fading.check_size(len(source.links), source.tones)
    if request.doppler is not None and not source.timed:
        source.notes.assume("a slot lasts 1 ms for --doppler; --slot-seconds changes that")
    return replace(source, play=fading.over(source.play, source.links, source.tones, request.seed))
