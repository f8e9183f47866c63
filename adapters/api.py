"""Fadecast: real-time control of coded wireless multicast. The names in `__all__` are the public API.

`Subscriber`, `Sender` and `Control` talk to a running daemon, and each has an asyncio twin. `Controller` decides
inside your own program. Both ways give a `Slot` for each channel measurement.
"""

from adapters.client import AsyncControl, AsyncSender, AsyncSubscriber, Control, Sender, Slot, Subscriber
from adapters.embedded import Controller
from controller.daemon.security import ClientKeys
from controller.errors import InputError

__all__ = [
    "AsyncControl",
    "AsyncSender",
    "AsyncSubscriber",
    "ClientKeys",
    "Control",
    "Controller",
    "InputError",
    "Sender",
    "Slot",
    "Subscriber",
]
