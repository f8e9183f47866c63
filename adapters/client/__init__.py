"""Clients for the daemon's three sockets, blocking and asyncio. docs/python.md shows their use."""

from adapters.client.control import AsyncControl, Control
from adapters.client.sender import AsyncSender, Sender
from adapters.client.slots import Slot
from adapters.client.subscriber import AsyncSubscriber, Subscriber

__all__ = ["AsyncControl", "AsyncSender", "AsyncSubscriber", "Control", "Sender", "Slot", "Subscriber"]
