"""What `learned` gets for a delay limit on paper8, over slots 20,000 to 40,000.

python -m tools.bench_delay
"""

import click
import numpy as np

from fadecast.controller.network.reading import load_scenario
from fadecast.controller.offline.bounds.optimum import optimum
from fadecast.controller.offline.bounds.problem.samples import unboxed
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tools.bench_feedback import channel
from tools.judging import audited

LIMITS = {None: (60, 500), 10: (1_000, 2_000)}
"""By Doppler shift."""
FIRST, SLOTS = 20_000, 40_000


@click.command()
@click.option("--seed", default=3000, show_default=True, help="The controller was developed on lower seeds.")
@click.option("--count", default=3, show_default=True, help="Seeds, of which the median is shown.")
def main(seed: int, count: int) -> None:
    paper8 = load_scenario("paper8")
    click.echo("| Fading | `delay_max` | Efficiency | Mean delay |\n|---|---|---|---|")
    for doppler, limits in LIMITS.items():
        results: dict[int, list[tuple[float, float]]] = {limit: [] for limit in limits}
        for links, gains in (channel(paper8, doppler, seed + n, SLOTS) for n in range(count)):
            best = optimum(unboxed(paper8), links, gains[FIRST::2], gap=0.003).upper
            for limit in limits:
                sessions = tuple(session.model_copy(update={"delay_max": float(limit)}) for session in paper8.sessions)
                scenario = paper8.model_copy(update={"sessions": sessions})
                verdict = audited(
                    scenario,
                    links,
                    gains,
                    Engine(scenario, Options(policy="learned")).run(links, gains),
                    FIRST,
                    looks=6,
                )
                results[limit].append((verdict.efficiency(best), verdict.delay))
        for limit, found in results.items():
            efficiency, delay = np.median(found, axis=0)
            fading = f"{doppler} Hz" if doppler else "independent slots"
            click.echo(f"| {fading} | {limit:,} | {efficiency:.1%} | {delay:,.0f} |")


if __name__ == "__main__":
    main()
