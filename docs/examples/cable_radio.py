"""A whole radio for `fadecast node`: every frame reaches every other node, as if they shared a cable.

python docs/examples/cable_radio.py PORT SLOT_SECONDS GAIN
"""

import select
import socket
import sys
import time

import msgpack

port, slot_seconds, gain = int(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3])
radio = socket.socket(type=socket.SOCK_DGRAM)
radio.bind(("127.0.0.1", port))
print(radio.getsockname()[1], flush=True)
nodes, on_air = {}, []

while True:
    wait = max(on_air[0]["at"] + slot_seconds - time.time(), 0) if on_air else None
    if select.select([radio], [], [], wait)[0]:
        datagram, address = radio.recvfrom(65536)
        message = msgpack.unpackb(datagram)
        nodes[message["from"]] = address  # A greeting has only this key.
        if "data" in message and time.time() <= message["at"]:
            on_air.append(message)  # A real radio sends `data` at `at`, on `tone`, with `power` and `rate`.
    else:  # The slot has ended, so hand over what was decoded.
        frame = on_air.pop(0)
        heard = {key: frame[key] for key in ("from", "slot", "tone", "data")} | {"received": gain * frame["power"]}
        for node, address in nodes.items():
            if node != frame["from"]:
                radio.sendto(msgpack.packb(heard), address)
