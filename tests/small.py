"""Networks small enough to solve by hand, and seeded samples of any scenario."""

import numpy as np
from click.testing import CliRunner

from fadecast.adapters.cli import fadecast
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.reading import load_scenario, parse_scenario
from tools.meshes import as_toml

RADIO = {
    "tones": 1,
    "noise": 1.0,
    "interference": "secondary",
    "tone_power_max": 3.0,
    "node_power_max": 3.0,
    "power_cost": 0.0,
}
"""Power is free, and a link of gain 1 carries log2(1 + 3) = 2 at the mask."""


def network(links, sessions, nodes=None, **radio):
    """`links` is such as "ab bc". Each session is ("a", "bc") or ("a", "bc", {keys}), and is named s1, s2 and so on."""
    return parse_scenario(
        {
            "radio": RADIO | radio,
            "nodes": [{"id": name} | (nodes or {}).get(name, {}) for name in sorted(set(links) - {" "})],
            "links": [{"between": list(link)} for link in links.split()],
            "sessions": [
                {"id": f"s{m}", "source": source, "sinks": list(sinks), "rate_max": 100.0} | dict(*more)
                for m, (source, sinks, *more) in enumerate(sessions, 1)
            ],
        }
    )


def steady(scenario, gains=(1.0,)):
    """(scenario, links, gains), where every link has the same gain in each sample."""
    links = [pair for link in scenario.links for pair in (link.between, link.between[::-1])]
    return scenario, links, np.multiply.outer(gains, np.ones((len(links), scenario.radio.tones)))


def faded(scenario, samples, seed=0, **radio):
    """(scenario, links, gains) under Rayleigh fading. `scenario` may be a name or a path."""
    scenario = scenario if hasattr(scenario, "radio") else load_scenario(str(scenario))
    scenario = scenario.model_copy(update={"radio": scenario.radio.model_copy(update=radio)})
    source = SourceRequest("rayleigh", slots=samples, seed=seed).open(scenario)
    return scenario, source.links, np.array(list(source))


def saved(scenario, folder, name="network.toml"):
    path = folder / name
    path.write_text(as_toml(scenario))
    return path


def invoke(*arguments, refused=False):
    """Run the command in this process, which has its compiled code loaded. Returns the output, or the refusal."""
    result = CliRunner().invoke(fadecast, list(map(str, arguments)))
    if refused:
        assert isinstance(result.exception, InputError | OSError) or result.exit_code == 2, result.exception
        return result.stderr or str(result.exception)
    if result.exception:
        raise result.exception
    return result.stdout
