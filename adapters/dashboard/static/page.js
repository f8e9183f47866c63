// Asks the dashboard's process for the latest figures a few times a second, and shows them.

import { drawLatency, drawUtility } from "./charts.js";
import { byId, colourOf, duration, figure, html, largest, whole, write } from "./draw.js";
import { NetworkMap } from "./map.js";

const POLL_MS = 250;
/** Slots pass far too fast to follow, so one of them is held on the map for this long. */
const AIR_MS = 1000;
const STATES = { waiting: "Waiting", live: "Live", idle: "Idle", quiet: "Daemon quiet", offline: "Dashboard offline" };

const map = new NetworkMap(byId("map"));
const shownLists = new Map();
let network = { version: null, sessions: [] };
let state = null;
let chosen = null;
let air = { slot: null, since: 0 };

/** Ids are the user's, and may be "constructor", so they are looked up in a Map. */
const byName = (figures) => new Map(Object.entries(figures ?? {}));

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(5000) });
  return response.json();
}

async function poll() {
  try {
    state = await get("page/state");
    if (state.version !== network.version) showNetwork(await get("page/network"));
  } catch {
    return showHealth({ state: "offline", detail: "`fadecast dashboard` is not answering; trying again" });
  } finally {
    setTimeout(poll, POLL_MS);
  }
  render();
}

function showNetwork(latest) {
  network = latest;
  const { nodes, links, sessions } = network;
  if (!sessions.some(({ id }) => id === chosen)) chosen = null;
  map.show(network);
  air.slot = null;
  write(byId("size"), nodes.length ? `${whole(nodes.length)} nodes, ${whole(links.length)} links` : "");
  byId("sessions").replaceChildren(...sessions.map(sessionRow));
}

function sessionRow({ id, source, sinks }, index) {
  const route = `${source} → ${sinks.join(", ")}`;
  const title = `${id}: ${route}\nClick to show only its flows`;
  const button = html("button", { title }, id, html("small", {}, route));
  button.addEventListener("click", () => {
    chosen = chosen === id ? null : id;
    render();
  });
  const cells = [[button], [html("div", { class: "bar" })], [], [], []];
  return html("tr", { colour: colourOf(index) }, ...cells.map((content) => html("td", {}, ...content)));
}

function render() {
  if (!state) return;
  const { stats, health, notices, changes, history } = state;
  showHealth({ ...health, detail: health.detail || (stats ? `policy ${stats.policy}` : "") });
  showList("notices", notices, (notice) => [notice]);
  showList("changes", changes.toReversed(), ({ seq, text }) => [html("span", {}, `slot ${whole(seq)}`), text]);
  showTiles(stats);
  showSessions(stats);
  map.update(byName(stats?.power), state.flows, chosen);
  map.drawLost(state.lost);
  showOnAir(state.on_air, health.state === "live" && byId("show-air").checked);
  drawUtility(byId("utility"), history, changes);
  drawLatency(byId("latency"), stats?.latency, stats?.slot_seconds);
  const { count, p50, p99 } = stats?.latency ?? {};
  write(byId("percentiles"), count ? `lately: median ${duration(p50)}, 99% within ${duration(p99)}` : "");
  write(byId("utility-now"), figure(stats?.utility));
}

function showHealth({ state: name, detail }) {
  document.body.dataset.state = name;
  document.title = name === "live" ? "Fadecast" : `${STATES[name]} · Fadecast`;
  write(byId("state"), STATES[name]);
  write(byId("detail"), detail);
}

function showList(id, items, content) {
  if (shownLists.get(id) === JSON.stringify(items)) return;
  shownLists.set(id, JSON.stringify(items));
  byId(id).replaceChildren(...items.map((item) => html("li", {}, ...content(item))));
}

function showTiles(stats) {
  const [joined, heard] = [state.health.state !== "waiting", state.health.state !== "quiet"];
  const deadline = stats?.slot_seconds;
  const faults = { late: deadline && stats.deadline_misses, skipped: stats?.skipped, refused: stats?.rejected };
  const counts = { slots: joined && state.seq, epoch: joined && state.epoch, pace: heard && stats?.slots_per_second };
  for (const [id, count] of Object.entries({ ...counts, ...faults })) {
    write(byId(id), typeof count === "number" ? whole(count) : "–");
    byId(id).classList.toggle("raised", faults[id] > 0);
  }
  byId("late").title = deadline ? `Slots that took over ${duration(deadline)}` : "Start the daemon with --slot-seconds";
}

function showSessions(stats) {
  const columns = [stats?.delivered, stats?.admitted, stats?.backlog].map(byName);
  const most = largest([...columns[0].values(), ...columns[1].values()]) || 1;
  network.sessions.forEach(({ id }, k) => {
    const row = byId("sessions").rows[k];
    row.classList.toggle("faded", ![null, id].includes(chosen));
    row.querySelector(".bar").style.width = `${(100 * (columns[0].get(id) ?? 0)) / most}%`;
    columns.forEach((column, n) => write(row.cells[2 + n], figure(column.get(id))));
  });
  write(byId("window"), stats?.window ? `bit/s/Hz, over the last ${whole(stats.window)} slots` : "");
}

function showOnAir({ slot, transmissions }, wanted) {
  if (wanted && air.slot !== null && (slot === air.slot || Date.now() < air.since + AIR_MS)) return;
  air = { slot: wanted ? slot : null, since: Date.now() };
  map.drawOnAir(wanted ? transmissions : []);
  const when = air.slot === null ? "on the air" : `of slot ${BigInt(slot).toLocaleString("en")}`;
  write(byId("air-slot"), `hyperarcs ${when}`);
}

function redrawing(change) {
  return () => {
    change();
    air.slot = null;
    render();
  };
}

byId("zoom-in").addEventListener("click", redrawing(() => map.zoomBy(1.5)));
byId("zoom-out").addEventListener("click", redrawing(() => map.zoomBy(1 / 1.5)));
byId("show-air").addEventListener("change", render);
new ResizeObserver(redrawing(() => map.arrange())).observe(byId("map"));
poll();
