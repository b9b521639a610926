// Asks the server for the state once a second. Whatever came from the stream is set as text.
import { draw, element, resetZoom } from "./chart.js";

const PAUSE = 1000;
const $ = (id) => document.getElementById(id);
const whole = (number) => number.toLocaleString("en");
const shown = new Map();
let chosen = null;
let round = 0;
let timer = 0;
let pressed = false;

// Redrawing what has not changed would lose the reader's focus and selection.
function ifChanged(name, data, show) {
  const text = JSON.stringify(data);
  if (shown.get(name) !== text) show(data);
  shown.set(name, text);
}

async function get(path, query) {
  const given = Object.entries(query).filter(([, value]) => value !== null);
  const response = await fetch(`data/${path}?${new URLSearchParams(given)}`, {
    signal: AbortSignal.timeout(15000),
  });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

function choose({ key, filter }) {
  chosen = { key, filter };
  resetZoom();
  refresh();
}

function row(target, ...parts) {
  const [item, button] = [element("li"), element("button")];
  button.append(...parts);
  button.title = target.key ?? "";
  button.addEventListener("click", () => choose(target));
  item.append(button);
  return item;
}

function showKeys({ keys, chosen, offer }) {
  const named = new Set(keys.map((each) => each.filter)).size > 1;
  const rows = keys.map((each) => {
    const parts = [element("span", each.key ?? each.filter, "name"), element("span", whole(each.changes))];
    if (named && each.key !== null) parts.push(element("small", each.filter, "wide"));
    const item = row(each, ...parts);
    const same = each.key === chosen.key && each.filter === (chosen.filter ?? each.filter);
    item.firstChild.setAttribute("aria-current", same);
    return item;
  });
  if (offer) rows.push(row({ key: offer, filter: null }, element("span", `Chart ${offer}`, "wide")));
  $("keys").replaceChildren(...rows);
}

// Both numbers, with digits enough to tell the two apart.
function pair(before, after, between = " → ") {
  if (Array.isArray(after)) {
    const parts = after.slice(0, 3).map((value, place) => pair(before?.[place] ?? null, value));
    return parts.join(", ") + (after.length > 3 ? ", …" : "");
  }
  const ratio = Math.max(Math.abs(before), Math.abs(after)) / Math.abs(after - before);
  const digits = Number.isFinite(ratio) ? Math.min(Math.max(Math.ceil(Math.log10(ratio)) + 1, 3), 15) : 3;
  const spell = (value) => (value === null ? "?" : String(Number(value.toPrecision(digits))));
  return spell(before) + between + spell(after);
}

// The first few columns of a vector that moved, each with its own figures.
function movedColumns(alarm) {
  const parts = alarm.columns.slice(0, 3).map((place, n) => {
    const level = pair(alarm.before?.[place] ?? null, alarm.after[place]);
    const name = alarm.column_names?.[n] ?? `value ${place}`;
    if ("anomaly" in alarm) return `${name}: expected ${pair(alarm.before[place], alarm.after[place], ", got ")}`;
    const noise = pair(alarm.noise_before?.[place] ?? null, alarm.noise_after[place]);
    return `${name}: level ${level}, noise ${noise}`;
  });
  const more = alarm.columns.length - parts.length;
  return more ? [...parts, `and ${whole(more)} more column${more === 1 ? "" : "s"}`] : parts;
}

function figures(alarm) {
  if ("anomaly" in alarm) {
    const values = alarm.columns ? movedColumns(alarm) : [`expected ${pair(alarm.before, alarm.after, ", got ")}`];
    return [alarm.anomaly, ...values];
  }
  if (alarm.columns?.length) return movedColumns(alarm);
  const what = [`${alarm.measure} ${pair(alarm.before, alarm.after)}`];
  if ("regime" in alarm) what.unshift(`regime ${alarm.regime}`);
  if ("noise_after" in alarm) what.push(`noise ${pair(alarm.noise_before, alarm.noise_after)}`);
  return what;
}

function showAlarms(alarms) {
  $("calm").hidden = alarms.length > 0;
  const rows = alarms.map((alarm) => {
    const when = alarm.at_time?.replace("T", " ") ?? `at observation ${whole(alarm.at)}`;
    const delay = alarm.index - alarm.at;
    return row(
      alarm,
      element("span", alarm.key ?? alarm.filter, "name"),
      element("small", alarm.key === null ? "" : alarm.filter),
      ...figures(alarm).map((part) => element("span", part, "wide")),
      element("small", `began ${when}`, "wide"),
      element("small", `seen ${whole(delay)} step${delay === 1 ? "" : "s"} later`, "wide"),
    );
  });
  $("alarms").replaceChildren(...rows);
}

function showTotals(totals) {
  const nouns = { records: "record", keys: "key", changes: "change", refits: "refit", gaps: "gap" };
  const names = ["records", "keys", "changes", "rejected", "refits", "gaps"];
  const rows = names.filter((name) => totals[name] || ["records", "changes"].includes(name));
  $("totals").replaceChildren(
    ...rows.map((name) => {
      const cell = element("div");
      const noun = totals[name] === 1 ? (nouns[name] ?? name) : name;
      cell.append(element("dt", noun), element("dd", whole(totals[name])));
      return cell;
    }),
  );
}

function showProblem(problem) {
  $("problem").hidden = !problem;
  const what = problem?.type === "gap" ? "gap" : `rejection, at ${problem?.where}`;
  $("problem").textContent = problem ? `Latest ${what}: ${problem.cause}` : "";
}

function showChart({ chart, chosen }) {
  draw($("panels"), chart);
  $("title").textContent = $("title").title = chart?.title ?? chosen?.key ?? "";
  $("summary").textContent = chart?.summary ?? "";
  const waiting = chosen ? "This chart begins with the key's next observation." : "Waiting for the first observation.";
  const hint = "Drag to zoom, and double-click to see it all.";
  $("notes").textContent = chart ? [...chart.notes, hint].join(" ") : waiting;
}

function showStatus(status) {
  $("status").textContent = $("status").className = status;
}

async function refresh() {
  const mine = ++round;
  clearTimeout(timer);
  let state, chart;
  const search = $("search").value;
  try {
    state = await get("overview", { search });
    chosen ??= state.keys.length ? { key: state.keys[0].key, filter: state.keys[0].filter } : null;
    const latest = document.querySelector("#span :checked").value === "latest" ? "" : null;
    chart = chosen && (await get("chart", { ...chosen, latest }));
  } catch {
    state = null;
  }
  if (mine !== round) return;
  timer = setTimeout(refresh, PAUSE);
  showStatus(state?.status ?? "unreachable");
  if (!state || pressed) return;
  const { keys, crowded, unlisted } = state;
  const offer = crowded && !keys.some((each) => each.key === search) ? search : "";
  document.title = state.title ? `${state.title} · streamfilt` : "streamfilt";
  $("source").textContent = state.title;
  $("unlisted").textContent = [
    unlisted ? `${whole(unlisted)} more: search to find them.` : "",
    crowded ? "Not every key has a chart. Type a whole key to start its chart." : "",
    search && !keys.length && !crowded ? "No key matches." : "",
  ].join(" ");
  ifChanged("totals", state.totals, showTotals);
  ifChanged("keys", { keys, chosen, offer }, showKeys);
  ifChanged("alarms", state.alarms, showAlarms);
  ifChanged("problem", state.problem, showProblem);
  ifChanged("chart", { chart, chosen, size: [innerWidth, innerHeight] }, showChart);
}

// Redrawing under a pressed button would lose the click, or the drag.
addEventListener("pointerdown", () => (pressed = true), true);
for (const type of ["pointerup", "pointercancel", "blur"]) addEventListener(type, () => (pressed = false));
$("search").addEventListener("input", refresh);
$("span").addEventListener("change", () => {
  resetZoom();
  refresh();
});
refresh();
