"""The page in real Chromium, and the metrics in real Prometheus. One daemon serves them all, and ends with the last."""

import json
import re
import signal
import socket
import subprocess
from contextlib import suppress
from http.client import HTTPConnection
from itertools import combinations, islice
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families

from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.network.reading import load_scenario
from tests.adapters.stand_ins import Publisher
from tests.support import program
from tools.command import ROOT, fadecast
from tools.daemons import PATIENCE, serving, until
from tools.meshes import mesh
from tools.running import examples, running

SOURCE = SourceRequest("rayleigh").open(load_scenario("paper8"))
GAINS = np.array(list(islice(SOURCE, 1500)))
ODD_NODE, ODD_SESSION = "<script>", 'a"b\\\n<img src=x onerror=alert(1)>'
expect.set_options(timeout=PATIENCE * 1000)


def get(url, path, **headers):
    connection = HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE)
    try:
        connection.request("GET", path, headers=headers)
        answer = connection.getresponse()
        return answer.status, answer.read().decode()
    finally:
        connection.close()


def metrics(url):
    families = text_string_to_metric_families(get(url, "/metrics")[1])
    return {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}


@pytest.fixture(scope="module")
def live():
    with (
        serving("paper8", "--slot-seconds", 1e-9) as daemon,
        running("dashboard", "--from", daemon.publish, "--port", 0) as dashboard,
    ):
        url = dashboard.ready()["url"]
        sessions = [
            {"id": name, "source": "1", "sinks": [ODD_NODE], "rate_max": 1} for name in (ODD_SESSION, "valueOf")
        ]
        added = {"nodes": [{"id": ODD_NODE}], "links": [{"between": ["1", ODD_NODE]}], "sessions": sessions}
        assert daemon.request("topology", add=added, remove={"links": [["2", "4"]]})["ok"]
        daemon.push(b"not", b"gains")
        daemon.feed(SOURCE.links, GAINS)
        until(lambda: metrics(url).get(("fadecast_slot_latency_seconds_count",)) == len(GAINS))
        yield SimpleNamespace(daemon=daemon, dashboard=dashboard, url=url)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"))


@pytest.fixture
def page(browser):
    """A page that may raise no error, open no dialog and ask nothing of another host."""
    page, faults = browser.new_page(viewport={"width": 1360, "height": 820}), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog))
    page.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or faults.append(request))
    yield page
    page.close()
    assert not faults


@pytest.fixture(scope="module")
def prometheus(live, tmp_path_factory):
    """Its address. It is started early, since it idles for five seconds before its first scrape."""
    folder, (jobs,) = tmp_path_factory.mktemp("prometheus"), examples("adapters.md", "yaml")
    jobs = jobs.replace("127.0.0.1:5763", urlsplit(live.url).netloc)
    (folder / "config.yml").write_text(f"global: {{scrape_interval: 1s}}\n{jobs}")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    flags = [f"--config.file={folder}/config.yml", f"--storage.tsdb.path={folder}", f"--web.listen-address={address}"]
    with running(*flags, program=[program("prometheus")]):
        yield f"http://{address}"


@pytest.mark.usefixtures("prometheus")
def test_the_metrics_are_the_daemons_and_pass_promtool(live):
    found, status = metrics(live.url), live.daemon.status()
    assert found["fadecast_slots_total",] == found["fadecast_deadline_misses_total",] == len(GAINS)
    assert found["fadecast_rejected_messages_total",] == found["fadecast_topology_changes_total",] == 1
    assert found["fadecast_session_delivered_rate", "s1"] == pytest.approx(status["delivered"]["s1"], rel=0.5)
    assert found["fadecast_session_unreachable_sinks", ODD_SESSION] == 1
    assert found["fadecast_node_power", ODD_NODE] == 0
    manual, text = (ROOT / "docs" / "adapters.md").read_text(), get(live.url, "/metrics")[1]
    assert all(f"`{name}`" in manual for name in re.findall(r"# TYPE fadecast_(\w+)", text))
    subprocess.run([program("promtool"), "check", "metrics"], input=text, text=True, check=True)


def test_only_its_own_routes_and_loopback_names_are_served(live):
    assert get(live.url, "/../server.py")[0] == 404
    assert get(live.url, "/metrics", Host="localhost:8000")[0] == 200
    assert get(live.url, "/metrics", Host="localhost.example")[0] == 403
    taken = fadecast("dashboard", "--from", live.daemon.publish, "--port", urlsplit(live.url).port, status=2)
    assert "picks a free one" in taken.stderr


def test_a_hundred_nodes_without_positions_are_laid_out_apart_and_labelled(page):
    scenario = mesh(nodes=100).as_map()
    scenario["nodes"] = [{"id": node["id"]} for node in scenario["nodes"]]
    with Publisher() as daemon, running("dashboard", "--from", daemon.endpoint, "--port", 0) as dashboard:
        daemon.greet(scenario=scenario)
        page.goto(dashboard.ready()["url"])
        expect(page.locator(".node text")).to_have_text([node["id"] for node in scenario["nodes"]])
        frame = page.locator("#map").bounding_box()
        boxes = page.eval_on_selector_all(".disc", "discs => discs.map(disc => disc.getBoundingClientRect())")
        points = [complex(box["x"] - frame["x"], box["y"] - frame["y"]) for box in boxes]
        assert all(0 < point.real < frame["width"] and 0 < point.imag < frame["height"] for point in points)
        assert min(abs(a - b) for a, b in combinations(points, 2)) > 20
        page.set_viewport_size({"width": 380, "height": 800})
        page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
        expect(page.locator("#detail")).to_contain_text("connected but silent")


def test_loss_and_margin_are_shown_by_link_and_rates_in_real_units(live, page):
    deaf = {"from": "1", "to": "2", "loss": 1.0, "margin_db": 3.0, "deaf": True, "tones": 9.0}
    links = [deaf | {"to": ODD_NODE, "loss": 0.25, "deaf": False}, deaf]

    def with_feedback(route):
        state = route.fetch().json()
        state["stats"]["delivered"]["s1"], state["units"]["rate"] = 0.5, {"name": "Mbit/s", "factor": 20}
        route.fulfill(json=state | {"lossiest": links, "reporting_links": 2})

    page.route("**/page/state", with_feedback)
    page.goto(live.url)
    expect(page.locator("#links tr")).to_have_text([f"1 → {ODD_NODE}25%3.0 dB", "1 → 2deaf3.0 dB"])
    expect(page.locator("#sessions td:nth-child(3)").first).to_have_text("10.0")
    expect(page.locator("#basis")).to_contain_text("a model")
    assert page.locator(".link.deaf").count() == 1
    page.unroute_all(behavior="ignoreErrors")


def test_prometheus_scrapes_it(prometheus):
    def query(name):
        with suppress(ConnectionError, json.JSONDecodeError):
            return json.loads(get(prometheus, f"/api/v1/query?query={name}")[1])["data"]["result"]

    assert until(lambda: query("fadecast_slots_total"))[0]["value"][1] == str(len(GAINS))
    assert ODD_SESSION in {series["metric"]["session"] for series in query("fadecast_session_backlog")}


def test_the_page_shows_the_run_keeps_ids_as_text_and_tells_when_things_stop(live, page):
    page.goto(live.url)
    for name, text in {"slots": "1,500", "late": "1,500", "refused": "1", "epoch": "1", "state": "Idle"}.items():
        expect(page.locator(f"#{name}")).to_have_text(text)
    expect(page.locator("#changes")).to_contain_text(f"removed link 2-4; added node {ODD_NODE}")
    expect(page.locator(".node text")).to_have_text([*"12345678", ODD_NODE])
    assert ODD_SESSION in page.locator("#sessions").text_content()
    assert page.locator("main img, main script, #notices img").count() == 0
    assert page.locator("#sessions td:nth-child(3)").all_text_contents()[2:] == ["0", "0"]
    radii = page.eval_on_selector_all(".disc", "discs => discs.map(disc => disc.r.baseVal.value)")
    assert radii[-1] < min(radii[:-1])
    page.get_by_role("button", name="s2").click()
    assert 0 < page.locator(".flow.faded").count() < page.locator(".flow").count()

    def moving():
        live.daemon.feed(SOURCE.links, GAINS[:20])
        return all(page.locator(part).count() for part in (".air", ".curve", ".bucket.late", "[data-state=live]"))

    until(moving)
    live.daemon.stop(signal.SIGKILL)
    expect(page.locator("#state")).to_have_text("Daemon quiet")
    assert metrics(live.url)["fadecast_up",] == 0
    assert ("fadecast_utility",) not in metrics(live.url)
    assert live.dashboard.stop() == 0
    expect(page.locator("#state")).to_have_text("Dashboard offline")
