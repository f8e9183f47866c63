import errno
import socket as native
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import msgpack
import pytest
import zmq
import zmq.auth

from fadecast.adapters.client import Control, Sender, Subscriber, line
from fadecast.adapters.client.stream import Stream
from fadecast.adapters.client.waiting import Deadline, block
from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon import access
from fadecast.controller.daemon.security import ClientKeys, make_keys, read_client
from fadecast.controller.daemon.settings import Settings
from fadecast.controller.daemon.sockets import checked_endpoints
from tests.controller.daemon.streams import DECISIONS, GAINS, LINKS, decided
from tools.daemons import PATIENCE, threaded, until


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(access, "_REVIEW_SECONDS", 0.02)
    monkeypatch.setattr(line, "_REDIAL_SECONDS", 0.02)
    make_keys(tmp_path / "keys", ["radio", "guest"])
    return tmp_path / "keys"


def knock(daemon, keys):
    """Try all three sockets, and return once each handshake has failed."""
    sockets = []
    for kind, endpoint in ((zmq.PUSH, daemon.channels), (zmq.SUB, daemon.publish), (zmq.REQ, daemon.control)):
        sockets.append(socket := daemon.context.socket(kind))
        if keys:
            keys.apply(socket)
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        with socket.get_monitor_socket(events) as monitor:
            socket.connect(endpoint)
            assert int.from_bytes(monitor.recv_multipart()[0][:2], "little") == zmq.EVENT_DISCONNECTED
            socket.disable_monitor()
        socket.close(0)


def test_only_listed_clients_get_in_and_the_list_can_change(folder):
    radio, guest = (ClientKeys.load(folder / f"{name}.key_secret") for name in ("radio", "guest"))
    with threaded(keys=folder, client_keys=radio) as daemon:
        subscriber = daemon.subscribe(*DECISIONS)
        daemon.feed(LINKS, GAINS[:5])
        assert subscriber.slots(5) == decided(GAINS[:5])
        (folder / "clients/guest.key").unlink()
        knock(daemon, guest)
        knock(daemon, None)
        until(lambda: daemon.status(encrypted=True)["denied"] >= 3)
        make_keys(folder, ["late"])
        daemon.keys = ClientKeys.load(folder / "late.key_secret")
        assert daemon.request("status")["seq"] == 5


def key(folder, name):
    return ClientKeys.load(folder / f"{name}.key_secret")


@pytest.mark.parametrize("right", ["watch", "feed", "control"])
def test_a_key_can_do_only_what_it_has_the_right_to(folder, right):
    make_keys(folder, ["one"], [right])
    with threaded(keys=folder, client_keys=key(folder, "one")) as daemon:
        for needed, kind, endpoint in (("watch", zmq.SUB, daemon.publish), ("feed", zmq.PUSH, daemon.channels)):
            with daemon.context.socket(kind) as socket:
                daemon.keys.apply(socket)
                with socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED) as monitor:
                    socket.connect(endpoint)
                    event = int.from_bytes(monitor.recv_multipart()[0][:2], "little")
                    socket.disable_monitor()
            assert (event == zmq.EVENT_HANDSHAKE_SUCCEEDED) == (needed == right)
        assert daemon.request("status")["ok"]
        assert daemon.request("scenario")["ok"] == (right != "feed")
        for op in ("topology", "configure", "snapshot"):
            assert ("the right to control" in daemon.request(op).get("error", "")) == (right != "control")


@pytest.mark.parametrize(
    ("entry", "rights"),
    [("", "watch feed control"), ("Rights = 'Feed, watch'  # no control", "feed watch"), ("#rights=feed", None)],
)
def test_rights_are_read_as_typed_and_an_old_key_has_them_all(folder, entry, rights):
    path = folder / "clients/radio.key"
    text = path.read_text()
    path.write_text(text.replace('rights = "watch feed control"', entry))
    assert read_client(path)[1] == set((rights or "watch feed control").split())
    for wrong in ("wach", ""):
        path.write_text(text.replace("watch feed control", wrong))
        with pytest.raises(InputError, match="a right is one of"):
            read_client(path)


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_a_deleted_key_loses_its_open_connections_and_nobody_else_does(folder, tmp_path_factory, transport):
    sockets = tmp_path_factory.mktemp("ipc")
    where = {name: f"ipc://{sockets}/{name}" for name in ("channels", "publish", "control") if transport == "ipc"}
    with threaded(keys=folder, client_keys=key(folder, "guest"), **where) as daemon:
        watcher, asker = daemon.subscribe(*DECISIONS).socket, daemon.connect(zmq.REQ, daemon.control)
        hung_up = watcher.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        daemon.feed(LINKS, GAINS[:1])
        daemon.status(seq=1)
        asker.send(msgpack.packb({"op": "status"}))
        assert msgpack.unpackb(asker.recv())["ok"]
        daemon.keys = radio = key(folder, "radio")
        with Subscriber(daemon.publish, keys=radio) as staying, Sender(daemon.channels, keys=radio) as sender:
            (folder / "clients/guest.key").unlink()
            assert hung_up.poll(1000 * PATIENCE)
            asker.send(msgpack.packb({"op": "status"}))
            assert "lacks" in msgpack.unpackb(asker.recv())["error"]
            cut_off = daemon.source.get_monitor_socket(zmq.EVENT_DISCONNECTED)
            daemon.feed(LINKS, GAINS[1:2], first=666)
            assert cut_off.poll(1000 * PATIENCE)
            sender.send(LINKS, GAINS[1], 1)
            assert next(staying).as_map() == decided(GAINS[:2])[1]
            assert (staying._stream.line.drops, daemon.request("status")["seq"]) == (0, 2)


def test_clients_that_were_refused_get_in_once_their_key_is_listed(folder):
    guest, listed = key(folder, "guest"), folder / "clients/guest.key"
    listed.rename(aside := folder / "aside")

    def feed():
        with Sender(daemon.channels, keys=guest) as sender:
            sender.send(LINKS, GAINS[0])

    with threaded(keys=folder, client_keys=key(folder, "radio")) as daemon, ThreadPoolExecutor() as pool:
        watch, ask = lambda: Subscriber(daemon.publish, keys=guest).close(), Control(daemon.control, keys=guest).status
        clients = [pool.submit(client) for client in (feed, watch, ask)]
        until(lambda: daemon.request("status")["denied"] > 6)
        aside.rename(listed)
        for client in clients:
            client.result()
        daemon.status(seq=1)


def test_a_subscriber_outlasts_a_run_of_the_daemon_without_keys(folder):
    radio = key(folder, "radio")
    with threaded(keys=folder) as first:
        stream = Stream(first.publish, radio, ())
        until(stream.take)
    with closing(stream):
        with threaded(**first.endpoints):
            until(lambda: stream.line.update() or "refuses" in stream.line.trouble())
        with threaded(keys=folder, **first.endpoints):
            assert block(stream.receive(Deadline(PATIENCE))).topic == "topology"


def test_a_failure_to_list_the_keys_denies_newcomers_only_while_it_lasts(folder, monkeypatch, caplog):
    def exhausted(_):
        raise OSError(errno.EMFILE, "Too many open files")

    with threaded(keys=folder, client_keys=key(folder, "radio")) as daemon:
        subscriber = daemon.subscribe("stats", *DECISIONS)
        daemon.feed(LINKS, GAINS[:1])
        subscriber.slots(1)
        with monkeypatch.context() as patch:
            patch.setattr(Path, "iterdir", exhausted)
            daemon.begin_request("status")
            until(lambda: "the keys cannot be read just now" in caplog.text)
            daemon.feed(LINKS, GAINS[1:2], 1)
            assert subscriber.slots(1)[0]["seq"] == 1
        assert daemon.request("status")["denied"] >= 1


def test_the_daemon_saves_and_ends_if_the_thread_that_checks_keys_dies(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(access.Access, "_review", lambda _: 1 / 0)
    with pytest.raises(OSError, match=r"keys has failed: ZeroDivision"), threaded(keys=folder, state=tmp_path / "s"):
        until((tmp_path / "s").exists)


def test_bytes_that_are_not_zeromq_s_reach_no_parser():
    """ZMTP 1.0 would read "P" as the length of a first frame, and the body as the frames that follow."""
    change = msgpack.packb({"op": "topology", "remove": {"nodes": [5]}})
    post = b"POST / HTTP/1.1\r\nX: ".ljust(77, b"x") + b"\r\n\r\n" + bytes([len(change) + 1, 0]) + change
    with threaded() as daemon:
        for endpoint in daemon.endpoints.values():
            with native.create_connection(("127.0.0.1", int(endpoint.rpartition(":")[2])), 5) as connection:
                connection.sendall(post)
                with suppress(ConnectionError):
                    while connection.recv(4096):
                        pass
        status = daemon.request("status")
    assert (status["epoch"], status["rejected"]) == (0, 0)


def test_certificates_are_zeromq_s_own_in_both_directions(folder, tmp_path):
    radio = ClientKeys.load(folder / "radio.key_secret")
    assert zmq.auth.load_certificate(folder / "radio.key_secret") == (radio.public, radio.secret)
    assert zmq.auth.load_certificate(folder / "server.key") == (radio.server, None)
    _, secret = zmq.auth.create_certificates(tmp_path, "own")
    assert ClientKeys.load(secret, folder / "server.key") == ClientKeys(
        *zmq.auth.load_certificate(secret), radio.server
    )
    with pytest.raises(InputError, match="--server-key"):
        ClientKeys.load(secret)


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("ascii", "\r")])
def test_a_certificate_may_be_saved_by_any_editor(folder, encoding, newline):
    path = folder / "radio.key_secret"
    keys = ClientKeys.load(path)
    path.write_text(path.read_text(), encoding, newline=newline)
    assert ClientKeys.load(path) == keys


def test_secrets_are_private_and_never_replaced(folder):
    assert {path.stat().st_mode & 0o077 for path in folder.glob("*.key_secret")} == {0}
    keys = ClientKeys.load(folder / "radio.key_secret")
    assert keys.secret.decode() not in repr(keys)
    for names, cause in ((["new", "radio"], "never replaced"), (["../up"], "cannot name"), (["Server"], "cannot name")):
        with pytest.raises(InputError, match=cause):
            make_keys(folder, names)
    assert ClientKeys.load(folder / "radio.key_secret") == keys
    assert not (folder / "new.key_secret").exists()


def test_a_wrong_certificate_is_explained(folder):
    path = folder / "radio.key_secret"
    text, keys = path.read_text(), ClientKeys.load(path)
    with pytest.raises(InputError, match=r"give the \.key_secret file"):
        ClientKeys.load(folder / "clients/radio.key")
    for wrong, cause in ((keys.public[:-1], "damaged"), (b"#" * 40, "damaged"), (keys.server, "does not belong")):
        path.write_text(text.replace(keys.public.decode(), wrong.decode()))
        with pytest.raises(InputError, match=cause):
            ClientKeys.load(path)


@pytest.mark.parametrize("name", ["channels", "publish", "control"])
@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "192.0.2.1", "eth0", "127.0.0.1.example"])
def test_going_beyond_loopback_needs_keys_or_consent(name, host, tmp_path):
    where = {name: f"tcp://{host}:5000"}  # Only checked here, never bound.
    with pytest.raises(InputError, match=f"--{name} .* --insecure"):
        checked_endpoints(Settings(**where))
    for allowed in ({"insecure": True}, {"keys": tmp_path}):
        assert checked_endpoints(Settings(**where, **allowed))[name] == where[name]


@pytest.mark.parametrize("endpoint", ["tcp://127.0.0.2:1", "tcp://[::1]:1", "tcp://lo:1", "ipc://control"])
def test_loopback_needs_neither(endpoint):
    assert checked_endpoints(Settings(control=endpoint))["control"] == endpoint


def test_an_endpoint_in_use_is_never_taken_over(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ipc")
    (folder / "notes").write_text("mine")
    with native.socket(native.AF_UNIX) as dead:
        dead.bind(str(folder / "control"))
    with threaded(control=f"ipc://{folder}/control") as first:
        for taken in (first.control, first.publish, f"ipc://{folder}/notes"):
            with pytest.raises(InputError, match=r"another daemon|not a socket"), threaded(control=taken):
                pass
        assert first.request("status")["ok"]
    assert (folder / "notes").read_text() == "mine"
