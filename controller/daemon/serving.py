"""Running the kind of daemon that the settings ask for."""

import contextlib
from collections.abc import Callable

from fadecast.controller.daemon.clocked import ClockedDaemon
from fadecast.controller.daemon.interpreter import quick_interpreter
from fadecast.controller.daemon.server import Daemon
from fadecast.controller.daemon.settings import Settings
from fadecast.controller.runtime.engine import Engine


def open_daemon(engine: Engine, settings: Settings) -> Daemon:
    return (ClockedDaemon if settings.clock else Daemon)(engine, settings)


def serve(engine: Engine, settings: Settings, ready: Callable[[dict[str, str]], None]) -> None:
    """Run until SIGINT or SIGTERM. `ready` gets the endpoints once a slot can be decided at full speed."""
    with contextlib.closing(open_daemon(engine, settings)) as daemon, quick_interpreter(), daemon.alarm.on_signals():
        ready(daemon.endpoints)
        daemon.run()
