// Asks the dashboard's process for the latest figures a few times a second, and shows them.

import { drawLatency, drawUtility } from "./charts.js";
import { byId, colourOf, duration, figure, html, largest, whole, write } from "./draw.js";
import { NetworkMap } from "./map.js";

const POLL_MS = 250;
/** Slots pass far too fast to follow, so one of them is held on the map for this long. */
const AIR_MS = 1000;
const STATES = { waiting: "Waiting", live: "Live", idle: "Idle", quiet: "Daemon quiet", offline: "Dashboard offline" };
/** Of the sessions' table: a key of the stats, and the kind of its unit. */
const COLUMNS = Object.entries({
  delivered: "rate", admitted: "rate", offered: "rate", waiting: "amount", backlog: "amount", delay: "delay",
});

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
  const cells = [[button], [html("div", { class: "bar" })], ...COLUMNS.map(() => [])];
  const kind = (n) => ({ class: ["offered", "waiting"].includes(COLUMNS[n - 2]?.[0]) ? "offers" : "" });
  return html("tr", { colour: colourOf(index) }, ...cells.map((content, n) => html("td", kind(n), ...content)));
}

function render() {
  if (!state) return;
  const { stats, health, notices, changes, history } = state;
  showHealth({ ...health, detail: health.detail || (stats ? `policy ${stats.policy}` : "") });
  showList("notices", notices, (notice) => [notice]);
  showList("changes", changes.toReversed(), ({ seq, text }) => [html("span", {}, `slot ${whole(seq)}`), text]);
  showTiles(stats);
  showStreams(state.streams, state.frames);
  showSessions(stats);
  showLinks(state.lossiest, state.reporting_links);
  map.update(byName(stats?.power), state.flows, chosen, state.units.rate);
  map.drawFaults(state.lost, state.lossiest.filter(({ deaf }) => deaf).map(({ from, to }) => [from, to]));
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

function isNew(id, items) {
  const before = shownLists.get(id);
  return before !== shownLists.set(id, JSON.stringify(items)).get(id);
}

function showList(id, items, content) {
  if (isNew(id, items)) byId(id).replaceChildren(...items.map((item) => html("li", {}, ...content(item))));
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

function showStreams(rows, frames) {
  byId("live").hidden = !rows.length;
  write(byId("frames"), frames);
  if (!isNew("streams", rows)) return;
  const cell = (text, n) => html("td", { class: n === 5 && text !== "0" ? "raised" : "" }, text);
  byId("streams").replaceChildren(...rows.map((row) => html("tr", {}, ...row.map(cell))));
}

function showSessions(stats) {
  const columns = COLUMNS.map(([key]) => byName(stats?.[key]));
  const { rate, amount, delay } = state.units;
  const most = largest([...columns[0].values(), ...columns[1].values()]) || 1;
  network.sessions.forEach(({ id }, k) => {
    const row = byId("sessions").rows[k];
    row.classList.toggle("faded", ![null, id].includes(chosen));
    row.querySelector(".bar").style.width = `${(100 * (columns[0].get(id) ?? 0)) / most}%`;
    COLUMNS.forEach(([, kind], n) => write(row.cells[2 + n], figure(columns[n].get(id), state.units[kind].factor)));
    row.lastChild.classList.toggle("raised", Boolean(stats?.unmet_delay?.includes(id)));
  });
  document.body.classList.toggle("with-offers", Object.keys(stats?.offered ?? {}).length > 0);
  write(byId("window"), stats?.window ? `${rate.name}, over the last ${whole(stats.window)} slots` : "");
  write(byId("basis"), state.basis && `Queues in ${amount.name}, delay in ${delay.name}. ${state.basis}`);
}

function showLinks(links, count) {
  byId("losses").hidden = !count;
  byId("key-deaf").hidden = !links.some(({ deaf }) => deaf);
  write(byId("reporting"), count > links.length ? `the ${links.length} of ${whole(count)} that lose the most tones` : "lately");
  if (!isNew("links", links)) return;
  const rows = links.map(({ from, to, loss, margin_db: margin, deaf }) => {
    const bar = html("div", { class: "bar" });
    bar.style.width = `${100 * loss}%`;
    const cells = [`${from} → ${to}`, bar, deaf ? "deaf" : `${(100 * loss).toFixed(0)}%`, `${margin.toFixed(1)} dB`];
    return html("tr", { colour: deaf ? "var(--bad)" : "var(--node)" }, ...cells.map((cell) => html("td", {}, cell)));
  });
  byId("links").replaceChildren(...rows);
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
