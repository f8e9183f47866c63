// Where nodes and their labels go on the screen.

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
  if (nodes.length <= 500) separate(places, 0.45 * room);
  return { places, room };
}

/** Nudge apart nodes that would cover each other. */
function separate(places, least) {
  for (let round = 0; round < 25; round++) {
    places.forEach((a, i) => {
      for (let j = 0; j < i; j++) {
        const b = places[j];
        const distance = Math.hypot(a.x - b.x, a.y - b.y);
        if (distance >= least) continue;
        const angle = distance ? Math.atan2(a.y - b.y, a.x - b.x) : 2.4 * i;
        const [dx, dy] = [Math.cos(angle), Math.sin(angle)].map((part) => (part * (least - distance)) / 3);
        [a.x, a.y, b.x, b.y] = [a.x + dx, a.y + dy, b.x - dx, b.y - dy];
      }
    });
  }
}

/** The middle of the widest angle between a node's links, which is where its label is least in the way. */
export function freeDirection(place, neighbours) {
  const angles = neighbours.map(({ x, y }) => Math.atan2(y - place.y, x - place.x)).sort((a, b) => a - b);
  let [best, widest] = [-Math.PI / 2, 0];
  angles.forEach((angle, k) => {
    const gap = (angles[k + 1] ?? angles[0] + 2 * Math.PI) - angle;
    if (gap > widest) [best, widest] = [angle + gap / 2, gap];
  });
  return best;
}
