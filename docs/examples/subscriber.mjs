// Prints each slot's decisions as a line of JSON:  node subscriber.mjs [tcp://HOST:PORT] [SLOTS]
//
// It needs no package, so it carries the little of ZeroMQ (ZMTP 3.0, unencrypted) and msgpack that it uses. In a program
// of your own, the packages `zeromq` and `@msgpack/msgpack` take the place of all but the last part.

import { connect } from "node:net";

// msgpack
function unpack(bytes) {
  let at = 0;
  const take = (count) => bytes.subarray(at, (at += count));
  const uint = (size) => (size === 8 ? Number(take(8).readBigUInt64BE()) : take(size).readUIntBE(0, size));
  const int = (size) => (size === 8 ? Number(take(8).readBigInt64BE()) : take(size).readIntBE(0, size));
  const array = (length) => Array.from({ length }, value);
  const map = (length) => Object.fromEntries(Array.from({ length }, () => array(2)));
  function value() {
    const tag = uint(1);
    if (tag < 0x80 || tag >= 0xe0) return (tag << 24) >> 24;
    if (tag < 0x90) return map(tag & 15);
    if (tag < 0xa0) return array(tag & 15);
    if (tag < 0xc0) return take(tag & 31).toString();
    if (tag <= 0xc3) return tag === 0xc0 ? null : tag === 0xc3;
    if (tag <= 0xc6) return take(uint(1 << (tag - 0xc4)));
    if (tag === 0xcb) return take(8).readDoubleBE();
    if (tag >= 0xcc && tag <= 0xd3) return (tag < 0xd0 ? uint : int)(1 << (tag & 3));
    if (tag >= 0xd9 && tag <= 0xdb) return take(uint(1 << (tag - 0xd9))).toString();
    if (tag >= 0xdc) return (tag < 0xde ? array : map)(uint(2 << (tag & 1)));
    throw new Error(`unexpected msgpack type ${tag}`);
  }
  return value();
}

// ZeroMQ: a SUB socket, as a stream of messages
async function* subscribe(endpoint, topics) {
  const [MORE, LONG, COMMAND, GREETING] = [1, 2, 4, 64];
  const { hostname, port } = new URL(endpoint);
  const socket = connect(Number(port), hostname);
  const send = (flags, text) => socket.write(String.fromCharCode(flags, text.length) + text, "latin1");
  socket.write("\xff\0\0\0\0\0\0\0\0\x7f\x03\0NULL".padEnd(GREETING, "\0"), "latin1");
  let [buffer, at, frames] = [Buffer.alloc(0), GREETING, []];
  for await (const chunk of socket) {
    buffer = Buffer.concat([buffer, chunk]);
    while (at < buffer.length) {
      const [flags, start] = [buffer[at], at + (buffer[at] & LONG ? 9 : 2)];
      if (start > buffer.length) break;
      const end = start + (flags & LONG ? Number(buffer.readBigUInt64BE(at + 1)) : buffer[at + 1]);
      if (end > buffer.length) break;
      if (flags & COMMAND) {
        send(COMMAND, "\x05READY\x0bSocket-Type\0\0\0\x03SUB");
        for (const topic of topics) send(0, `\x01${topic}`);
      } else frames.push(buffer.subarray(start, end));
      if (!(flags & (COMMAND | MORE))) yield frames.splice(0);
      [buffer, at] = [buffer.subarray(end), 0];
    }
  }
}

// Fadecast: topology goes last and shows that we have joined; a slot's three messages share a `seq`
const [endpoint = "tcp://127.0.0.1:5761", slots = Infinity] = process.argv.slice(2);
let [slot, printed] = [{}, 0];
for await (const [topic, frame] of subscribe(endpoint, ["rate", "power", "coding", "topology"])) {
  const body = unpack(frame);
  if (topic.toString() === "topology") {
    console.error(`the network has ${body.scenario.nodes.length} nodes`);
    continue;
  }
  slot = body.seq === slot.seq ? { ...slot, ...body } : body;
  if (!(slot.admit && slot.transmissions && slot.send)) continue;
  console.log(JSON.stringify(slot));
  if (++printed >= Number(slots)) break;
}
