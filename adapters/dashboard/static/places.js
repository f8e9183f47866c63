// Where nodes and their labels go on the screen.

/** Nodes. Tidying compares every pair of them. */
const MOST_TIDIED = 500;
const DIRECTIONS = Array.from({ length: 24 }, (_, k) => (k / 12 - 0.5) * Math.PI);
const between = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);

/** Pixel positions that fill the frame at this zoom, and the room that a node typically has. */
export function fit(nodes, width, height, zoom) {
  const [xs, ys] = [nodes.map(({ x }) => x), nodes.map(({ y }) => y)];
  const [left, right, low, high] = [Math.min(...xs), Math.max(...xs), Math.min(...ys), Math.max(...ys)];
  const room = Math.min(150, zoom * Math.sqrt((width * height) / Math.max(nodes.length, 1)));
  const margin = 18 + room / zoom / 5;
  const scales = [(width - 2 * margin) / (right - left), (height - 2 * margin) / (high - low)];
  const scale = zoom * (Number.isFinite(Math.min(...scales)) ? Math.min(...scales) : 0);
  const places = nodes.map(({ x, y }) => ({
    x: width / 2 + scale * (x - (left + right) / 2),
    y: height / 2 - scale * (y - (low + high) / 2),
  }));
  if (nodes.length <= MOST_TIDIED) separate(places, 0.45 * room);
  return { places, room };
}

/** Nudge apart nodes that would cover each other. */
function separate(places, least) {
  for (let round = 0; round < 25; round++) {
    places.forEach((a, i) => {
      for (let j = 0; j < i; j++) {
        const b = places[j];
        const distance = between(a, b);
        if (distance >= least) continue;
        const angle = distance ? Math.atan2(a.y - b.y, a.x - b.x) : 2.4 * i;
        const [dx, dy] = [Math.cos(angle), Math.sin(angle)].map((part) => (part * (least - distance)) / 3);
        [a.x, a.y, b.x, b.y] = [a.x + dx, a.y + dy, b.x - dx, b.y - dy];
      }
    });
  }
}

/** Give each node the `angle` at which its label is clearest of its links, and of other nodes and their labels. */
export function aimLabels(nodes, room) {
  const reach = 10 + room / 9;
  const taken = nodes.length <= MOST_TIDIED ? [...nodes] : null;
  for (const node of nodes) {
    const spot = (angle) => ({ x: node.x + reach * Math.cos(angle), y: node.y + reach * Math.sin(angle) });
    const links = node.near.map(({ x, y }) => spot(Math.atan2(y - node.y, x - node.x)));
    const others = (taken ?? node.near).filter((other) => other !== node && between(other, node) < 3 * reach);
    const clearances = DIRECTIONS.map(spot).map((place) => {
      const nearest = (things, enough) => Math.min(enough, ...things.map((thing) => between(thing, place)));
      return nearest(links, 2 * reach) + 3 * nearest(others, 1.6 * reach);
    });
    node.angle = DIRECTIONS[clearances.indexOf(Math.max(...clearances))];
    taken?.push(spot(node.angle));
  }
}
