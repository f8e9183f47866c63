"""What every scheme in the race meets: the network, the channel and the packets. And how one run is scored."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fadecast.adapters.ns3.modes import slot_seconds, wifi_modes
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.network.schema import PathLoss, Session

log = logging.getLogger(__name__)
PACKET_BYTES = 1_400
"""Of UDP payload."""
WARM_UP_SECONDS, DEADLINE_SECONDS = 2.0, 1.0
MOST_SECONDS = 600.0
LEAST_PACKETS = 1_000
"""That are scored in each session, so that a loss of 1% can be seen. At a low rate, this lengthens the run."""
_LOG_DISTANCE = PathLoss(exponent=3, reference_gain=10**-4.66777)
"""ns-3's default, which `fadecast ns3` also uses for a link with no gain."""


class Traffic(NamedTuple):
    """Packets come before and after those that are scored, so that the network is loaded throughout."""

    times: dict[str, Floats]
    """By session, when its source gets each packet, in seconds."""
    start: float
    stop: float

    @property
    def end(self) -> float:
        return self.stop + DEADLINE_SECONDS


class Outcome(NamedTuple):
    arrived: float
    """The share of the packets that came within the deadline, at the worst sink."""
    delay: float
    """Their mean delay in seconds, at the worst sink."""
    watts: float
    """Radiated by all nodes together."""
    control_bit_s: float = 0.0


@dataclass(frozen=True)
class Course:
    """`scenario` is from `raced`. `doppler` is in hertz. `age` and `error_db` are those of Fadecast's measurements."""

    scenario: Scenario
    doppler: float
    error_model: str
    seconds: float
    age: int
    error_db: float
    heard: bool = True
    """Whether Fadecast measures only the frames that were heard, or else every link in every slot."""

    @property
    def watts(self) -> float:
        """The most that a radio can send with."""
        mask, levels = self.scenario.radio.tone_power_max[0], self.scenario.radio.power_levels
        return max(level for level in levels if level <= mask) if levels else mask

    def traffic(self, bit_s: float, seed: int) -> Traffic:
        """A steady stream in each session. Each packet comes at a random time in its own interval."""
        gap, random = 8 * PACKET_BYTES / bit_s, np.random.default_rng(seed)
        stop = WARM_UP_SECONDS + max(self.seconds, LEAST_PACKETS * gap)
        count = math.floor((stop + DEADLINE_SECONDS) / gap)
        times = {session.id: (np.arange(count) + random.random(count)) * gap for session in self.scenario.sessions}
        return Traffic(times, WARM_UP_SECONDS, stop)

    def score(self, traffic: Traffic, arrivals: Callable[[Session, str], Floats], joules: float) -> Outcome:
        """`arrivals` gives the time at which a sink had each packet, or infinity."""
        shares, delays = [], []
        for session in self.scenario.sessions:
            times = traffic.times[session.id]
            for sink in session.sinks:
                waits = (arrivals(session, sink) - times)[(traffic.start <= times) & (times < traffic.stop)]
                in_time = waits[waits <= DEADLINE_SECONDS]
                shares.append(len(in_time) / len(waits))
                delays.append(float(in_time.mean()) if len(in_time) else DEADLINE_SECONDS)
        return Outcome(min(shares), max(delays), joules / (traffic.stop - traffic.start))


def raced(scenario: Scenario) -> Scenario:
    """The part of a Wi-Fi scenario that stock Wi-Fi can run too, with a mean gain on every link."""
    radio = scenario.radio
    wifi_modes(radio)
    if not scenario.sessions:
        raise InputError("the scenario has no session to race")
    if radio.tones > 1:
        log.warning("a stock node has one radio, so all schemes use one of the %d channels", radio.tones)
    if scenario.events:
        log.warning("the race is on the first topology, without the events")
    mask = max(radio.tone_power_max)
    changes = {"tones": 1, "tones_at_once": None, "tone_power_max": (mask,), "feedback": True}
    gains = scenario.model_copy(update={"path_loss": scenario.path_loss or _LOG_DISTANCE}).mean_gains()
    for link in scenario.links:
        if link.ends not in gains:
            raise InputError(f"link {'-'.join(map(repr, link.between))} needs a mean_gain, or positions at both ends")
    links = tuple(
        link.model_copy(update={"mean_gain": gains[link.ends]}) for link in scenario.links if gains[link.ends]
    )
    return scenario.model_copy(
        update={
            "radio": radio.model_copy(update=changes | {"slot_seconds": slot_seconds(radio)}),
            "links": links,
            "events": (),
        }
    )
