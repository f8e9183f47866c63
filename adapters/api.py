"""Fadecast: real-time control of coded wireless multicast. The names in `__all__` are the public API.

`Subscriber`, `Sender` and `Control` talk to a running daemon, and each has an asyncio twin. `Controller` decides
inside your own program. Both ways give a `Slot` for each channel measurement. `BasePolicy` offers a policy of
your own the controller's queues and scheduler.

`Encoder`, `Recoder` and `Decoder` code one generation of a `Code`. An `Agent` is a node that carries a file as the
decisions tell it.
"""

import importlib as _importlib
import typing as _typing

from fadecast.adapters.client import AsyncControl, AsyncSender, AsyncSubscriber, Control, Sender, Slot, Subscriber
from fadecast.adapters.coding.packet import Code, PacketError
from fadecast.adapters.embedded import Controller
from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon.security import ClientKeys
from fadecast.controller.policies.own.base import BasePolicy

if _typing.TYPE_CHECKING:
    from fadecast.adapters.coding.agent import Agent
    from fadecast.adapters.coding.codec import Decoder, Encoder, Recoder
else:
    # These bring in the compiler, which a program that only subscribes should not wait for.
    _LATE = {"Agent": "agent", "Decoder": "codec", "Encoder": "codec", "Recoder": "codec"}

    def __getattr__(name: str) -> type:
        if name not in _LATE:
            raise AttributeError(f"module 'fadecast' has no attribute {name!r}")
        return getattr(_importlib.import_module(f"fadecast.adapters.coding.{_LATE[name]}"), name)

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "Agent",
    "AsyncControl",
    "AsyncSender",
    "AsyncSubscriber",
    "BasePolicy",
    "ClientKeys",
    "Code",
    "Control",
    "Controller",
    "Decoder",
    "Encoder",
    "InputError",
    "PacketError",
    "Recoder",
    "Sender",
    "Slot",
    "Subscriber",
]
