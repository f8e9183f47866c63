"""Fadecast's side: one run of the controller on radios in ns-3, with only what those radios hear.

The frames have their true lengths and no content. A sink has a packet once a max-flow through the frames that arrived
covers it and all before it, which is what an ideal code gives.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import msgpack
import numpy as np

from fadecast.adapters.compare.race.course import Course, Outcome
from fadecast.adapters.compare.race.packing import COEFFICIENTS, Packing
from fadecast.adapters.experiment.closed_loop import ClosedLoop, HeardLoop
from fadecast.adapters.ns3.medium import Ns3Medium, received
from fadecast.adapters.ns3.modes import slot_seconds
from fadecast.adapters.ns3.radios import Radios
from fadecast.adapters.packet_delay import ADMISSION, Broadcast, packet_delays
from fadecast.controller.basics.arrays import Flags, Floats, Pair
from fadecast.controller.model.decisions import Decisions
from fadecast.controller.model.measurement import MessageFields
from fadecast.controller.network.reading import parse_scenario
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.network.schema import Session
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine

_CODING_FEEDBACK_BYTES = COEFFICIENTS + 4
"""What a node tells of each coded packet that it gets: its coefficients and its generation."""


def run(course: Course, standard: str, options: Options, delay_max: float, bit_s: float, seed: int) -> Outcome:
    """`delay_max` is in seconds."""
    traffic, slot = course.traffic(bit_s, seed), slot_seconds(course.scenario.radio)
    packing, slots = Packing(standard, slot), math.ceil(traffic.end / slot) + course.age + 1
    # An offer takes as long to reach the controller as a measurement does.
    offered_in = {name: (times / slot).astype(int) + course.age for name, times in traffic.times.items()}
    offers: dict[str, Floats] = {
        name: np.bincount(at, np.full(len(at), packing.udp_amount), slots).astype(float)
        for name, at in offered_in.items()
    }
    engine = _Metered(Engine(_scenario(course, delay_max, packing.modes), options))
    on_air = _scenario(course, delay_max, f"{standard}-payload")
    with Radios(on_air, error_model=course.error_model, doppler=course.doppler, seed=seed) as radios:
        medium = _CodedMedium(radios, packing, range(round(traffic.start / slot), round(traffic.stop / slot)))
        loop = (HeardLoop if course.heard else ClosedLoop)(engine, medium, course.age, course.error_db, seed)
        for t in range(slots):
            true = radios.measure()
            loop.step(true, loop.measure(true[None])[0], {name: a[t] for name, a in offers.items() if a[t]})

    def arrivals(session: Session, sink: str) -> Floats:
        sinks, amounts = {engine.network.index[sink]: 0.0}, offers[session.id]
        ends = np.zeros(slots)
        ends[amounts > 0] = np.flatnonzero(amounts) + packet_delays(medium.sent[session.id], sinks, amounts, 0)[0]
        times: Floats = np.where(ends < slots, ends * slot, np.inf)[offered_in[session.id]]
        return times

    control_bytes = engine.bytes + medium.packets_received * _CODING_FEEDBACK_BYTES
    return course.score(traffic, arrivals, medium.joules)._replace(control_bit_s=8 * control_bytes / (slots * slot))


def _scenario(course: Course, delay_max: float, modes: object) -> Scenario:
    """Every session is offered the same packets, so its own limits are set aside. So is the cost of power.

    Stock Wi-Fi does not weigh power against rate either. The masks and the budgets hold.
    """
    scenario, slot = course.scenario.as_map(), slot_seconds(course.scenario.radio)
    scenario["radio"] |= {"modes": modes, "tone_hz": 20e6, "feedback": True, "power_cost": 0.0}
    scenario["radio"]["unlisted"] = "unknown" if course.heard else "zero"
    scenario["nodes"] = [node | {"power_cost": 0.0} for node in scenario["nodes"]]
    limits = {"offered": True, "delay_max": delay_max / slot, "rate_max": 5.0}
    scenario["sessions"] = [{key: s[key] for key in ("id", "source", "sinks")} | limits for s in scenario["sessions"]]
    return parse_scenario(scenario)


class _Metered:
    """An engine that counts the bytes of the messages that a daemon would take in and publish, each once."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self.network, self.seq, self.bytes = engine, engine.network, engine.seq, 0

    def step(self, links: Sequence[Pair], gains: Floats, *, fields: MessageFields) -> Decisions:
        decisions = self._engine.step(links, gains, fields=fields)
        told = {"slot": self.seq, "gains": gains.tobytes(), **fields.as_map()}
        self.bytes += len(msgpack.packb([links, told, decisions.merged()]))
        self.seq = self._engine.seq
        return decisions


class _CodedMedium(Ns3Medium):
    """Sends whole coded packets, and notes where they arrive. It counts the energy of the slots in `scored`."""

    def __init__(self, radios: Radios, packing: Packing, scored: range) -> None:
        super().__init__(radios)
        self._packing, self._scored = packing, scored
        self.sent: dict[str, list[Broadcast]] = defaultdict(list)
        self.joules, self.packets_received = 0.0, 0

    def carry(self, decisions: Decisions, gains: Floats) -> Flags:
        network, t, transmissions = decisions.network, decisions.seq, decisions.transmissions()
        for session, amount in zip(network.session_specs, decisions.choices.admit[0].tolist(), strict=True):
            if amount:
                self.sent[session.id].append((t, ADMISSION, [network.index[session.source]], amount))
        sends = decisions.choices.send[0, : len(transmissions)].tolist()
        loads = [self._packing.load(tx["rate"], amounts) for tx, amounts in zip(transmissions, sends, strict=True)]
        arrivals = self._radios.transmit(
            [tx | {"rates": [load.rate]} for tx, load in zip(transmissions, loads, strict=True)],
            [[bytes(load.size)] for load in loads],
        )
        for tx, amounts, load, payloads in zip(transmissions, sends, loads, arrivals, strict=True):
            to = [network.index[node] for node, [got] in zip(tx["to"], payloads, strict=True) if got is not None]
            self.packets_received += load.packets * len(to)
            self.joules += tx["power"][0] * load.seconds * (t in self._scored)
            for name, amount in zip(network.sessions, amounts, strict=True):
                if amount and to:
                    self.sent[name].append((t, network.index[tx["from"]], to, amount))
        return received(decisions, arrivals)
