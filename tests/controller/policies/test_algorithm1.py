"""The compiled Algorithm 1 beside its literal transcription."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tests.controller.policies.literal import Literal
from tests.networks import connected_scenarios, paper8, rayleigh, small
from tools.numpy_slot import NumpySlot

TIE = 1e-7


def keyed(entries):
    return {
        tuple(frozenset(part) if isinstance(part, tuple) else part for part in row[:-1]): row[-1] for row in entries
    }


def at_box(gains, box, shown):
    """The literal solution of a linear subproblem. At a tie, either end is right, so take the product's."""
    assert set(shown) <= set(gains)
    chosen = {key: box * (gain > 0 if abs(gain) > TIE else key in shown) for key, gain in gains.items()}
    assert shown == pytest.approx({key: value for key, value in chosen.items() if value}, rel=1e-6)
    return dict.fromkeys(gains, 0.0) | shown


def assert_same(shown, literal):
    for key in {*shown, *literal}:
        assert shown.get(key, 0.0) == pytest.approx(literal.get(key, 0.0), abs=1e-9), key


@settings(max_examples=25)
@given(connected_scenarios(), st.sampled_from([0.01, 0.15]), st.integers(1, 6), st.integers(0, 99))
def test_each_slot_follows_the_equations(scenario, step, window, seed):
    engine, literal = Engine(scenario, Options(step=step, window=window)), Literal(scenario, step, window)
    links, stream = rayleigh(scenario, 40, seed)
    for gains in stream:
        sent, shown = engine.step(links, gains).transmissions(), engine.iterates(multipliers=True)
        gains = dict(zip(links, gains, strict=True))

        a, z, x, c, p = literal.upper_layers()
        assert_same(shown["a"], a)
        # With no cost, p jumps at mu = 0.
        p |= {i: shown["p"][i] for i in p if literal.mu[i] < TIE and not scenario.radio.power_cost}
        assert_same(shown["p"], p)
        z = at_box(z, literal.c_max * scenario.radio.broadcast_share, keyed(shown["z"]))
        x = at_box(x, literal.c_max * scenario.radio.flow_share, keyed(shown["x"]))
        c = at_box(c, literal.c_max, keyed(shown["c"]))

        best, on_air = literal.heaviest(gains), {}
        for tx in sent:
            arc = tx["from"], frozenset(tx["to"])
            power, rate, weight = literal.transmission(gains, *arc)
            if weight > TIE:
                assert [*tx["power"], tx["rate"]] == pytest.approx([*power, rate], abs=1e-6)
            on_air[arc], best = (np.array(tx["power"]), tx["rate"]), best - weight
        assert best == pytest.approx(0, abs=1e-6)
        assert not any(itertools.starmap(literal.conflict, itertools.combinations(on_air, 2)))

        literal.update(a, z, x, c, p, on_air)
        prices = shown["multipliers"]
        assert_same(prices["mu"], literal.mu)
        for name, values in {"nu": literal.nu, "eta": literal.eta, "xi": literal.xi, "lambda": literal.lam}.items():
            assert_same(keyed(prices[name]), values)


@pytest.mark.parametrize(("options", "window"), [({"step": 0.15}, 50), ({"window": 20}, 20)])
def test_the_radio_s_prices_stand_still_for_a_window(options, window):
    engine, (links, stream), prices = Engine(paper8(), Options(**options)), rayleigh(paper8(), 200), []
    for gains in stream:
        engine.step(links, gains)
        prices.append(engine.prices())
    assert [t for t in range(1, 200) if prices[t] != prices[t - 1]] == list(range(window, 200, window))


def test_c_max_comes_from_the_samples_when_there_is_no_mean_gain():
    known = small("ab", "a>b", tones=2)
    unknown = known.model_copy(update={"links": (known.links[0].model_copy(update={"mean_gain": None}),)})
    engine = Engine(unknown, Options(step=0.01))
    list(engine.run(*rayleigh(known, 5000)))
    assert engine.slot_state.policy.state.link_capacity == pytest.approx(Literal(known, 1, 1).c_max, rel=0.03)


def test_the_benchmark_s_numpy_baseline_runs_the_same_algorithm():
    engine, (links, stream) = Engine(paper8(), Options(step=0.01)), rayleigh(paper8(), 2_000)
    baseline, rows = NumpySlot(engine.network, 0.01), engine.network.rows_in(links)
    (compiled,) = engine.run(links, stream)
    admitted = np.array([baseline.decide(gains[rows]) for gains in stream])
    # Ties fall either way, so the two part after a while and stay alike only on average.
    assert admitted[:2] == pytest.approx(compiled.choices.admit[:2])
    assert admitted.mean(axis=0) == pytest.approx(compiled.choices.admit.mean(axis=0), rel=0.03)
    assert baseline.mu.sum() == pytest.approx(engine.slot_state.policy.core.prices.power.sum(), rel=0.1)
