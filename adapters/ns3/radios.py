"""A scenario's radios in an ns-3 process, which is driven one slot at a time."""

import logging
import math
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from fadecast.adapters.ns3.build import SOURCE, built
from fadecast.adapters.ns3.modes import NS3_NAMES, slot_seconds, wifi_modes
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.scenario import Scenario

log = logging.getLogger(__name__)
ERROR_MODELS = {"default": "ns3::TableBasedErrorRateModel", "nist": "ns3::NistErrorRateModel"}
MOST_RADIOS, MOST_SEED = 2_000, 2**32
Arrivals = list[list[bytes | None]]
"""What each receiver of one transmission got on each tone."""


class Radios:
    """Call `measure` and then `transmit`, once a slot. The scenario's events happen as the slots count up from 0.

    Each tone is a 20 MHz Wi-Fi channel, with a radio of its own at each node. Powers are in watts. `doppler` is in
    hertz, and without it the slots fade independently. `source` may be an edited copy of radios.cc.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        error_model: str = "default",
        doppler: float | None = None,
        seed: int = 0,
        source: Path = SOURCE,
    ) -> None:
        self.tones, self._modes, slot = scenario.radio.tones, wifi_modes(scenario.radio), slot_seconds(scenario.radio)
        self.room = {rate: mode.payload_bytes(slot) for rate, mode in self._modes.items()}
        """By rate, the bytes of payload that fit in a slot on one tone."""
        self.payload_share = {rate: min(mode.payload_rate(slot) / rate, 1.0) for rate, mode in self._modes.items()}
        """By rate, the share of it that is payload. It is 1 where the scenario has taken off the overhead."""
        self._topologies = dict(scenario.timeline())
        stages = self._topologies.values()
        self._nodes = {name: k for k, name in enumerate(dict.fromkeys(node.id for s in stages for node in s.nodes))}
        if len(self._nodes) * self.tones > MOST_RADIOS:
            raise InputError(f"nodes times tones is past the limit of {MOST_RADIOS:,} for ns-3")
        losses = [_mean_losses(stage) for stage in stages]
        names, ends = list(self._nodes), {tuple(sorted(map(self._nodes.__getitem__, e))) for s in losses for e in s}
        self._pairs = [(names[a], names[b]) for a, b in sorted(ends)]
        self.links = tuple(link for a, b in self._pairs for link in ((a, b), (b, a)))
        """Every directed link that the scenario ever has. One that is absent has gain 0."""
        self.decoded = np.zeros((len(self.links), self.tones), bool)
        """Where the latest slot's payloads arrived, whoever they were meant for."""
        self._cells = {
            (self._radio(a, tone), self._radio(b, tone)): (row, tone)
            for row, (a, b) in enumerate(self.links)
            for tone in range(self.tones)
        }
        self._slot, flags = 0, channel_flags(error_model, doppler, seed, slot)
        if (least := min(self.payload_share.values())) < 0.999:
            log.warning(
                "the controller plans with bit rates, and up to %.0f%% of those is not payload; "
                'to plan with what fits in a slot, set modes = "802.11a-payload" or "802.11n-payload"',
                100 * (1 - least),
            )
        # In a session of its own Ctrl-C does not reach it. It ends with its input.
        self._process = subprocess.Popen(
            [built(source), *flags], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, start_new_session=True
        )

    def measure(self) -> Floats:
        """Start a slot, and return its true gains, (links, tones)."""
        topology = self._topologies.get(self._slot)
        gains = np.array(self._ask([*(self._layout(topology) if topology else ()), "measure"]), float)
        return gains.reshape(self.tones, len(self._pairs)).T.repeat(2, axis=0)

    def transmit(
        self, transmissions: Sequence[Mapping[str, Any]], payloads: Sequence[Sequence[bytes]] | None = None
    ) -> list[Arrivals]:
        """End the slot by sending a payload on each tone that has a rate. Returns each transmission's arrivals.

        `payloads` has the bytes of each transmission's tones, at most `room`. By default zeros fill the slot. A payload
        arrives only if all its frames do. A radio sends one at a time, so a second on the same tone is lost. So is all
        that involves a node that the scenario never has.
        """
        commands, sent = [], {}
        for index, tx in enumerate(transmissions):
            for tone, (power, rate) in enumerate(zip(tx["power"], tx["rates"], strict=True)):
                radio = self._radio(tx["from"], tone)
                if power > 0 and rate > 0 and radio is not None and radio not in sent:
                    if rate not in self._modes:
                        raise InputError(f"the rate {rate:g} is not one of the scenario's modes")
                    payload = payloads[index][tone] if payloads else bytes(self.room[rate])
                    if len(payload) > self.room[rate]:
                        raise InputError(f"{len(payload):,} bytes do not fit in a slot that holds {self.room[rate]:,}")
                    mode, dbm = NS3_NAMES[self._modes[rate]], 10 * math.log10(power) + 30
                    commands.append(f"send {radio} {mode} {dbm} 0x{payload.hex()}")
                    sent[radio] = index
        words = self._ask([*commands, "run"])
        self._slot += 1
        self.decoded = np.zeros_like(self.decoded)
        heard: dict[tuple[int, int | None], bytes] = {}
        for sender, receiver, text in zip(map(int, words[::3]), map(int, words[1::3]), words[2::3], strict=True):
            if text != "=":
                payload = bytes.fromhex(text[2:])
            heard[sent[sender], receiver] = payload
            self.decoded[self._cells[sender, receiver]] = True
        return [
            [[heard.get((index, self._radio(to, tone))) for tone in range(self.tones)] for to in tx["to"]]
            for index, tx in enumerate(transmissions)
        ]

    def close(self) -> None:
        self._process.kill()
        with suppress(BrokenPipeError):
            self._process.__exit__(None, None, None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _radio(self, node: str, tone: int) -> int | None:
        return tone * len(self._nodes) + self._nodes[node] if node in self._nodes else None

    def _layout(self, scenario: Scenario) -> list[str]:
        present, losses, commands = {node.id: node for node in scenario.nodes}, _mean_losses(scenario), []
        for tone in range(self.tones):
            for name in self._nodes:
                node = present.get(name)
                noise = scenario.setting(node, "noise") if node else scenario.radio.noise
                x, y, z, *_ = *((node and node.position) or ()), 0, 0, 0
                commands.append(f"radio {self._radio(name, tone)} {noise} {x} {y} {z}")
            for a, b in self._pairs:
                loss = losses.get(frozenset((a, b)), "inf")
                commands.append(f"link {self._radio(a, tone)} {self._radio(b, tone)} {loss}")
        return commands

    def _ask(self, commands: list[str]) -> list[str]:
        process, answer = self._process, ""
        assert process.stdin and process.stdout
        with suppress(BrokenPipeError):
            print(*commands, sep="\n", file=process.stdin, flush=True)
            answer = process.stdout.readline()
        if not answer.endswith("\n"):
            raise ChildProcessError(f"ns-3 ended in slot {self._slot}, with status {process.wait()}")
        return answer.split()


def channel_flags(error_model: str, doppler: float | None, seed: int, second: float = 1.0) -> list[str]:
    """For a program on whose clock one second stands for `second` real ones."""
    if doppler == 0:
        raise InputError("ns-3 needs a --doppler above 0")
    if seed > MOST_SEED:
        raise InputError(f"ns-3 takes seeds up to {MOST_SEED:,}")
    return [f"--errorModel={ERROR_MODELS[error_model]}", f"--doppler={(doppler or 0) * second}", f"--RngRun={seed}"]


def _mean_losses(scenario: Scenario) -> dict[frozenset[str], str]:
    """Each link's mean loss, as radios.cc takes it."""
    gains, placed = scenario.mean_gains(), {node.id for node in scenario.nodes if node.position}
    losses = {ends: str(-10 * math.log10(gain)) if gain else "inf" for ends, gain in gains.items()}
    for link in scenario.links:
        if link.ends not in losses and not link.ends <= placed:
            raise InputError(f"link {'-'.join(map(repr, link.between))} needs a mean_gain, or positions at both ends")
    return {link.ends: losses.get(link.ends, "auto") for link in scenario.links}
