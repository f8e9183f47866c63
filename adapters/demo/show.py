"""What the demo does and says."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import islice
from typing import Any

from rich.console import Console

from fadecast.adapters.client import Control, Sender, Slot, Subscriber
from fadecast.adapters.client.slots import Transmission
from fadecast.adapters.demo.child import daemon
from fadecast.adapters.monitor.terminal import delivery, figures
from fadecast.channel_sources.pacing import paced
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.network.reading import load_scenario
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.policies.options import Options

SCENARIO = "paper8"
SLOTS, FEEDBACK_SLOTS = 20_000, 8_000
FAILING = ("2", "4")
SPELL_SLOTS = 15_000
"""With the dashboard, the link works for this long, then fails for this long, and so on."""
DOPPLER_HZ, AGE, ERROR_DB = 10.0, 2, 1.0
"""With feedback: walking speed, and how late and wrong the gains are."""
_QUICK_HZ, _LIVE_HZ = 5_000, 1_000
_BLOCK_SLOTS = 50

say = Console(markup=False, highlight=False, emoji=False, soft_wrap=True).print


def run(options: Options, slots: int | None, seed: int, port: int | None, feedback: bool = False) -> None:
    """With a `port`, serve the dashboard there, at the pace of real 1 ms slots."""
    scenario = load_scenario(SCENARIO)
    scenario = scenario.model_copy(update={"radio": scenario.radio.model_copy(update={"feedback": feedback})})
    _introduce(scenario)
    with ExitStack() as stack:
        endpoints = stack.enter_context(daemon(scenario, options, 1 / _LIVE_HZ, _excuse))
        say(f"The daemon is running {options.policy}, and publishes its decisions on {endpoints['publish']}.\n")
        control = Control(endpoints["control"])
        subscriber = stack.enter_context(Subscriber(endpoints["publish"]))
        sender = stack.enter_context(Sender(endpoints["channels"]))
        if port is None:
            blocks = _play(
                scenario, slots or (FEEDBACK_SLOTS if feedback else SLOTS), seed, _QUICK_HZ, sender, subscriber
            )
            _narrate(blocks, subscriber)
            _conclude(control.status(), subscriber.scenario)
        else:
            blocks = _play(scenario, slots, seed, _LIVE_HZ, sender, subscriber)
            _exhibit(blocks, scenario, control, endpoints["publish"], port)


def _introduce(scenario: Scenario) -> None:
    size = f"{len(scenario.nodes)} nodes, {len(scenario.links)} links and {scenario.radio.tones} tones"
    say(f"The paper's network, rebuilt from its text: {size}, under Rayleigh fading.", style="bold")
    for session in scenario.sessions:
        say(f"  session {session.id} multicasts from node {session.source} to {' and '.join(session.sinks)}")
    if scenario.radio.feedback:
        say(f"It fades at {DOPPLER_HZ:g} Hz. The daemon gets each gain {AGE} slots late and about {ERROR_DB:g} dB off.")
        say("Simulated radios report what arrived, and from that it learns a margin for each link.")


def _excuse() -> None:
    say("Compiling the slot loop. This takes about half a minute, and only the first time.", style="dim")


def _play(
    scenario: Scenario, slots: int | None, seed: int, rate_hz: float, sender: Sender, subscriber: Subscriber
) -> Iterator[list[Slot]]:
    """Feed the daemon, and give back its decisions a few slots at a time."""
    feedback = scenario.radio.feedback
    source = SourceRequest("rayleigh", slots=slots, seed=seed, doppler=DOPPLER_HZ if feedback else None).open(scenario)
    stream = paced(source.samples(), rate_hz)
    if feedback:
        from fadecast.adapters.experiment.closed_loop import ClosedLoop
        from fadecast.adapters.experiment.remote import RemoteDecider
        from fadecast.adapters.experiment.threshold import ThresholdMedium

        loop = ClosedLoop(RemoteDecider(sender, subscriber), ThresholdMedium(source.links), AGE, ERROR_DB, seed)
        while block := [Slot(**loop.play(gains).merged()) for gains in islice(stream, _BLOCK_SLOTS)]:
            yield block
        return
    while True:
        sent = 0
        for gains in islice(stream, _BLOCK_SLOTS):
            sender.send(source.links, gains)
            sent += 1
        if not sent:
            return
        yield list(islice(subscriber, sent))


def _narrate(blocks: Iterator[list[Slot]], subscriber: Subscriber) -> None:
    """Print each `stats` message, and in the end one of the last slots."""
    shown, received, latest = subscriber.stats, 0, []
    for latest in blocks:
        received += len(latest)
        if (stats := subscriber.stats) is not shown and stats["window"]:
            say(f"  slot {stats['seq']:>6,}: {delivery(shown := stats)}")
    busiest = max(latest, key=lambda slot: sum(len(send["to"]) * send["amount"] for send in slot.send))
    say(f"\nThe subscriber got the decisions for {received:,} slots.", style="bold", end=" ")
    say(f"In slot {busiest.slot:,}, for example:")
    for line in [_in_words(busiest, tx) for tx in busiest.transmissions] or ["every node stays silent"]:
        say(f"  {line}")


def _in_words(slot: Slot, tx: Transmission) -> str:
    loads = [f"{send['amount']:.2g} of {send['session']}" for send in slot.send if send["from"] == tx["from"]]
    receivers = f"node{'s' * (len(tx['to']) > 1)} {', '.join(tx['to'])}"
    powers = " and ".join(f"{power:.2f}" for power in tx["power"])
    return f"node {tx['from']} sends {' and '.join(loads) or 'nothing'} to {receivers}, at powers {powers} by tone"


def _conclude(status: dict[str, Any], scenario: dict[str, Any]) -> None:
    say()
    for part in figures(status, scenario):
        say(part, soft_wrap=False)
    say(f"A slot took the daemon {1e6 * status['latency']['p50']:,.0f} microseconds at the median.")
    say("\nTo watch it live, and see it adapt when a link fails: fadecast demo --dashboard", style="dim")
    if not status["feedback"]:
        say("To see it cope with late and noisy gains: fadecast demo --feedback", style="dim")
    say("To see it carry UDP streams in real time: fadecast demo --stream", style="dim")


def _exhibit(blocks: Iterator[list[Slot]], scenario: Scenario, control: Control, publish: str, port: int) -> None:
    from fadecast.adapters.dashboard.server import Dashboard

    link = next(link for link in scenario.links if link.ends == frozenset(FAILING))
    with closing(Dashboard(publish, None, port)) as dashboard:
        dashboard.start()
        say(f"Open {dashboard.url} in a browser. Ctrl-C ends the demo.", style="bold")
        say(f"Link {'-'.join(FAILING)} fails and comes back every {SPELL_SLOTS / _LIVE_HZ:g} seconds.\n")
        for block in blocks:
            dashboard.catch_up()
            spell, within = divmod(block[-1].seq + 1, SPELL_SLOTS)
            if not within:
                fields = "fails" if spell % 2 else "comes back"
                say(
                    f"  slot {spell * SPELL_SLOTS:>7,}: {delivery(control.status())}; link {'-'.join(FAILING)} {fields}"
                )
                if spell % 2:
                    control.change(remove={"links": [FAILING]})
                else:
                    control.change(add={"links": [link.as_map()]})
