// The utility curve and the latency histogram.

import { duration, largest, svg, whole } from "./draw.js";

const AXIS = 17;

/** Round values from `low` to `high`, about `count` of them. */
function ticks(low, high, count) {
  const rough = (high - low) / count;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= 0.999 * rough);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, k) => Number(((first + k) * step).toPrecision(12)));
}

/** A starved session at the start has a utility so low that it would flatten the rest. That part is cut off. */
function rangeOf(values) {
  const sorted = values.toSorted((a, b) => a - b);
  const high = sorted.at(-1);
  const usual = sorted[Math.floor(sorted.length / 4)];
  const least = Math.max(Math.abs(high) * 0.04, 1e-9);
  const low = Math.min(values.at(-1), Math.max(sorted[0], usual - 5 * Math.max(high - usual, least)));
  const margin = Math.max(0.12 * (high - low), least / 2);
  return [low - margin, high + margin];
}

export function drawUtility(chart, history, changes) {
  const { width, height } = chart.getBoundingClientRect();
  if (history.length < 2) return chart.replaceChildren();
  const [low, high] = rangeOf(history.map(([, utility]) => utility));
  const [first, last] = [history[0][0], history.at(-1)[0]];
  const levels = ticks(low, high, Math.max(3, height / 35));
  const [left, bottom] = [8 + 6.5 * largest(levels.map((level) => String(level).length)), height - AXIS];
  const x = (seq) => left + ((width - left - 4) * (seq - first)) / (last - first);
  const y = (utility) => bottom - ((bottom - 5) * (Math.max(utility, low) - low)) / (high - low);
  const slots = ticks(first, last, Math.max(2, width / 80)).filter((seq) => Number.isInteger(seq));
  chart.replaceChildren(
    ...levels.flatMap((level) => [
      svg("line", { class: "grid", x1: left, x2: width, y1: y(level), y2: y(level) }),
      svg("text", { x: left - 6, y: y(level) + 3.5, "text-anchor": "end" }, String(level)),
    ]),
    ...slots
      .filter((seq) => x(seq) < width - 3.3 * whole(seq).length)
      .map((seq) => svg("text", { x: x(seq), y: height - 2, "text-anchor": "middle" }, whole(seq))),
    ...changes
      .filter(({ seq }) => seq >= first && seq <= last)
      .map(({ seq }) => svg("line", { class: "mark", x1: x(seq), x2: x(seq), y1: 2, y2: bottom })),
    svg("polyline", { class: "curve", points: history.map(([seq, utility]) => [x(seq), y(utility)]).join(" ") }),
  );
}

function share(part) {
  if (part < 0.001) return "<0.1%";
  return `${(100 * part).toFixed(part < 0.1 ? 1 : 0)}%`;
}

/** A bar for each bucket of the daemon's histogram. The labels stand at the edges between them. */
export function drawLatency(chart, latency, deadline) {
  const { width, height } = chart.getBoundingClientRect();
  if (!latency?.count) return chart.replaceChildren();
  const { bounds, cumulative, count } = latency;
  const counts = [...cumulative, count].map((upTo, k) => upTo - (cumulative[k - 1] ?? 0));
  const shown = counts.slice(0, Math.max(8, counts.findLastIndex((slots) => slots > 0) + 1));
  const [step, bottom, most] = [width / shown.length, height - AXIS, largest(counts)];
  const every = step < 48 ? 2 : 1;
  const parts = shown.flatMap((slots, k) => {
    const size = slots && Math.max(1.5, ((bottom - 16) * slots) / most);
    const kind = deadline && bounds[k - 1] >= deadline ? "bucket late" : "bucket";
    const box = { class: kind, x: k * step + 2, y: bottom - size, width: step - 4, height: size, rx: 2 };
    const above = { x: (k + 0.5) * step, y: bottom - size - 4, "text-anchor": "middle" };
    const edge = { x: k * step, y: height - 2, "text-anchor": "middle" };
    return [
      svg("rect", box, svg("title", {}, `${whole(slots)} slots`)),
      slots && (step > 38 || slots > count / 1000) && svg("text", above, share(slots / count)),
      k && k % every === 0 && svg("text", edge, duration(bounds[k - 1])),
    ];
  });
  const axis = svg("line", { class: "grid", x1: 0, x2: width, y1: bottom, y2: bottom });
  chart.replaceChildren(axis, ...parts.filter(Boolean));
}
