import re
from contextlib import closing

import msgpack
import pytest

from fadecast.adapters.client.stream import Stream
from fadecast.adapters.dashboard.picture import Picture
from fadecast.adapters.monitor.board import Board
from fadecast.adapters.monitor.terminal import one_line
from fadecast.controller.daemon.nodes import FRAME_FIGURES
from tests.controller.daemon.streams import GAINS, LINKS
from tools.daemons import threaded, until

metrics = pytest.importorskip("fadecast.adapters.dashboard.metrics")


def test_after_a_resume_the_counters_start_from_0(tmp_path):
    def counters_at(seq):
        def caught_up():
            for message in iter(stream.take, None):
                board.take(message)
            return board.scenario and board.seq == seq

        until(caught_up)
        text = metrics.exposition(board).decode()
        return [float(re.search(f"\nfadecast_{name}_total (.*)", text)[1]) for name in ("slots", "topology_changes")]

    with threaded(state=(state := tmp_path / "state"), save_every=1e6) as first:
        stream = Stream(first.publish, None, ["power"])
        board = Board(stream.line)
        assert counters_at(0) == [0, 0]
        first.feed(LINKS, GAINS[:30])
        first.status(seq=30)
        first.request("topology", remove={"nodes": [5]})
        saved = state.read_bytes()
        first.feed(LINKS, GAINS[:20])
        assert counters_at(50) == [50, 1]
    state.write_bytes(saved)
    with closing(stream), threaded(state=state, **first.endpoints) as second:
        assert counters_at(30) == [0, 0]
        second.feed(LINKS, GAINS[:4])
        assert counters_at(34) == [4, 0]


def test_what_a_node_says_of_its_streams_is_shown_everywhere():
    frames = dict.fromkeys(FRAME_FIGURES, 0) | {"sent": 90, "late": 10}
    output = {"datagrams": 1200, "bytes": 9000, "missed": 7, "rate": 5e5, "delay": 0.125}
    figures = {"frames": frames, "too_slow": True, "inputs": {}, "outputs": {"s1": output}}
    message = msgpack.packb({"slot": 0, "gains": [], "node": {"id": "6", "figures": figures}})
    with threaded("live8", clock=True) as daemon, closing(Stream(daemon.publish, None, ["stats"])) as stream:
        picture = Picture(board := Board(stream.line))

        def shown():
            daemon.push(msgpack.packb([]), message)
            for taken in iter(stream.take, None):
                picture.take(taken)
            return board.stats.get("outputs") and not stream.line.update()

        until(shown)
        line, text, rows = one_line(board), metrics.exposition(board).decode(), picture.state()["streams"]
    assert rows == [("s1", "out at 6", "500 kbit/s", "125 ms", "1,200", "7")]
    assert "s1 out at 6 500 kbit/s, 125 ms, 7 lost" in line and "10 of 100 frames late" in line
    assert "too short for the machine of node 6" in line
    assert 'fadecast_output_missed_datagrams_total{session="s1",sink="6"} 7.0' in text
