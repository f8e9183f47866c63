"""The dashboard's process: one thread follows the daemon, and others answer the browser and Prometheus."""

import json
import logging
import re
import threading
import time
from contextlib import ExitStack, closing, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import resources
from importlib.util import find_spec
from itertools import islice
from pathlib import PurePath
from typing import Any

from fadecast.adapters.client.following import Absence
from fadecast.adapters.client.stream import Stream
from fadecast.adapters.client.waiting import Deadline, block
from fadecast.adapters.dashboard.picture import Picture
from fadecast.adapters.monitor.board import Board
from fadecast.controller.basics.errors import InputError, needs_extra
from fadecast.controller.daemon import wire
from fadecast.controller.daemon.security import ClientKeys

log = logging.getLogger(__name__)
_ROUND_SECONDS = 0.05
_READ_A_ROUND = 150
"""Messages. Past 1,500 slots a second the map is drawn from a sample, so it stays current and cheap."""
_JOINING_SECONDS = 2.0
_NO_METRICS = needs_extra("/metrics", "dashboard")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_LOOPBACK_HOST = re.compile(r"(127\.0\.0\.1|([\w-]+\.)*localhost|\[::1\])(:\d+)?", re.IGNORECASE)
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
}
Answer = tuple[HTTPStatus, str, bytes]


class Dashboard:
    def __init__(self, endpoint: str, keys: ClientKeys | None, port: int) -> None:
        with ExitStack() as stack:
            self._stream = stack.enter_context(closing(Stream(endpoint, keys, ("power", "coding", "stats"))))
            try:
                self._server = stack.enter_context(_Server(port, self))
            except OSError as error:
                raise InputError(f"--port {port}: {error.strerror}; the port 0 picks a free one") from None
            self._cleanup = stack.pop_all()
        self.url = f"http://127.0.0.1:{self._server.server_address[1]}/"
        self._serving = threading.Thread(target=self._server.serve_forever, args=[0.1], daemon=True)
        self._board, self._lock = Board(self._stream.line), threading.Lock()
        self._picture, self._absence = Picture(self._board), Absence(self._stream)
        folder = resources.files("fadecast.adapters.dashboard") / "static"
        self._files = {f"/{file.name}": file.read_bytes() for file in folder.iterdir()}
        self._has_metrics = bool(find_spec("prometheus_client"))
        if not self._has_metrics:
            log.warning("%s", _NO_METRICS)

    def start(self) -> None:
        """Begin to serve, after joining the daemon if it is there."""
        if greeting := block(self._stream.receive(Deadline(_JOINING_SECONDS))):
            self._picture.take(greeting)
        self.catch_up()
        self._serving.start()
        self._cleanup.callback(self._server.shutdown)

    def catch_up(self) -> None:
        """Take in all that the daemon has published."""
        stream = self._stream
        with self._lock:
            for message in islice(iter(stream.take, None), _READ_A_ROUND):
                self._picture.take(message)
            while later := stream.take(skip=wire.SLOT_TOPICS):
                self._picture.take(later)
            self._absence.report()

    def follow(self) -> None:
        while self._serving.is_alive():
            self.catch_up()
            time.sleep(_ROUND_SECONDS)
        raise OSError(f"the web server at {self.url} has failed")

    def answer(self, path: str) -> Answer:
        path = "/index.html" if path == "/" else path
        if path in self._files:
            return HTTPStatus.OK, _TYPES[PurePath(path).suffix], self._files[path]
        with self._lock:
            if path in ("/page/network", "/page/state"):
                body = self._picture.network if path == "/page/network" else self._picture.state()
                return HTTPStatus.OK, "application/json", json.dumps(body).encode()
            if path == "/metrics" and self._has_metrics:
                from fadecast.adapters.dashboard.metrics import exposition

                return HTTPStatus.OK, "text/plain; version=0.0.4", exposition(self._board)
        if path == "/metrics":
            return HTTPStatus.NOT_IMPLEMENTED, "text/plain", _NO_METRICS.encode()
        return HTTPStatus.NOT_FOUND, "text/plain", b"The page is at /, and the metrics are at /metrics.\n"

    def close(self) -> None:
        self._cleanup.close()


class _Server(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self, port: int, dashboard: Dashboard) -> None:
        self.dashboard = dashboard
        super().__init__(("127.0.0.1", port), _Handler)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 30

    def handle(self) -> None:
        with suppress(ConnectionError):  # A browser may leave at any moment.
            super().handle()

    def do_GET(self) -> None:
        self.wfile.write(self._begin())

    def do_HEAD(self) -> None:
        self._begin()

    def _begin(self) -> bytes:
        """Send the headers, and return the body."""
        # Another site could point its own name at this machine, and read the answers from the user's browser.
        if _LOOPBACK_HOST.fullmatch(self.headers.get("Host", "localhost")):
            status, kind, body = self.server.dashboard.answer(self.path.partition("?")[0])
        else:
            status, kind, body = HTTPStatus.FORBIDDEN, "text/plain", b"Use the name localhost or 127.0.0.1.\n"
        self.send_response(status)
        for name, value in (_HEADERS | {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": len(body)}).items():
            self.send_header(name, str(value))
        self.end_headers()
        return body

    def log_message(self, format: str, *args: Any) -> None:
        """The page asks several times a second, which would flood the terminal."""
