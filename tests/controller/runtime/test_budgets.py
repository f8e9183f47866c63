import numpy as np
import pytest

from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.network.reading import load_scenario, parse_scenario
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine


@pytest.mark.parametrize("policy", ["algorithm1", "learned", "backpressure"])
def test_a_budget_holds_over_any_4000_slots_of_slow_fading_across_a_change(policy):
    table = load_scenario("paper8").as_map()
    table["radio"] |= {"power_cost": 0.0, "node_power_max": 0.05}
    scenario = parse_scenario(table | {"events": [{"at_slot": 3_000, "remove": {"links": [["2", "4"]]}}]})
    source, energy = SourceRequest("rayleigh", slots=9_000, doppler=1).open(scenario), []
    for piece in Engine(scenario, Options(policy=policy)).run(source.links, np.array(list(source))):
        choices = piece.choices
        on_air = np.arange(choices.sender.shape[1]) < choices.size[:, None]
        energy.append(np.einsum("tn,tni->ti", choices.power.sum(axis=2) * on_air, np.eye(8)[choices.sender]))
    spent = np.vstack([np.zeros(8), *energy]).cumsum(axis=0)
    assert 0.95 < (spent[4_000:] - spent[:-4_000]).max() / (4_000 * 0.05) <= 1.02
