// Draws a chart, with one plot for each panel. Plotly reads markup in its labels, so it is given
// only numbers, and every name is a text node of ours.

const ALARM = "#c81e3c";
const MOST_RULES = 40;
const SHARES = { series: 2.2, probability: 1, "run length": 1 };
const OPTIONS = { displayModeBar: false, responsive: true, showTips: false, doubleClick: false };

let zoom = null;
let drawn = null;

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

export function resetZoom() {
  zoom = null;
}

// Plotly would show a number in the browser's zone, but shows text as it is written.
function placer(chart) {
  return chart.timed ? (x) => new Date(x).toISOString().slice(0, -1) : (x) => x;
}

// One outline for each stretch without a missing value.
function outline(x, curve) {
  const path = { x: [], y: [] };
  for (let start = 0, end = 0; start < x.length; start = ++end) {
    while (end < x.length && curve.y[end] !== null && curve.high[end] !== null) end++;
    if (end === start) continue;
    const along = x.slice(start, end);
    path.x.push(...along, ...along.reverse(), null);
    path.y.push(...curve.y.slice(start, end), ...curve.high.slice(start, end).reverse(), null);
  }
  return path;
}

// A small range far from zero needs longer numbers.
function extraDigits({ limits }) {
  const ratio = limits ? Math.max(...limits.map(Math.abs)) / (limits[1] - limits[0]) : 1;
  return Math.min(Math.max(Math.floor(Math.log10(ratio)), 0), 11);
}

function trace(x, curve, panel) {
  const dash = curve.style === "dashed" ? "4px,2px" : "solid";
  const line = { color: curve.colour, width: curve.style === "thin" ? 1 : 1.6, dash };
  if (curve.high === null) {
    const known = (i) => (curve.y[i] ?? null) !== null;
    const size = curve.y.map((_, i) => (known(i) && !known(i - 1) && !known(i + 1) ? 4 : 0));
    const hovertemplate = `%{y:,.${5 + extraDigits(panel)}~g}<extra></extra>`;
    const mode = size.includes(4) ? "lines+markers" : "lines";
    return { x, y: curve.y, mode, line, marker: { size }, hovertemplate };
  }
  const band = curve.style === "band";
  const look = { fillcolor: curve.colour + (band ? "29" : ""), line: { ...line, width: band ? 0 : 1 } };
  return { ...outline(x, curve), ...look, mode: "lines", fill: "toself", hoverinfo: "skip" };
}

// Shades and marks, on a second axis that runs from the panel's bottom to its top.
function marks(chart, panel, first, place) {
  const over = (x, y, look) => ({ x, y, yaxis: "y2", mode: "lines", hoverinfo: "skip", ...look });
  const traces = chart.shades.map(({ spans, colour }) =>
    over(
      spans.flatMap(([a, b]) => [place(a), place(a), place(b), place(b), null]),
      spans.flatMap(() => [0, 1, 1, 0, null]),
      { fill: "toself", fillcolor: colour + "24", line: { width: 0 } },
    ),
  );
  if (chart.began.length <= MOST_RULES) {
    const x = chart.began.flatMap((at) => [place(at), place(at), null]);
    const line = { color: ALARM, width: 1, dash: "3px,3px" };
    traces.push(over(x, chart.began.flatMap(() => [0, 1, null]), { line }));
  }
  const points = (x, y, marker) => over(x.map(place), y, { mode: "markers", marker, cliponaxis: false });
  if (first) {
    const marker = { color: ALARM, symbol: "triangle-down", size: chart.raised.length > MOST_RULES ? 5 : 9 };
    traces.push(points(chart.raised, chart.raised.map(() => 0.97), marker));
  }
  const [x, sides] = [0, 1].map((part) => panel.clipped.map((pair) => pair[part]));
  return [...traces, points(x, sides, { color: "#1f2937", symbol: "x", size: 7 })];
}

function caption(chart, panel, first) {
  const looks = { band: "area", dashed: "dashed" };
  const keys = new Map(panel.curves.map((c) => [c.name, [looks[c.style] ?? "line", c.colour]]));
  if (keys.delete("smoothed regimes")) keys.set("smoothed", ["dashed", "#1f2937"]);
  if (first) {
    for (const { name, colour, spans } of chart.shades) {
      if (spans.length) keys.set(name, ["area", colour]);
    }
    if (chart.began.length && chart.began.length <= MOST_RULES) keys.set(`${chart.subject} began`, ["dashed", ALARM]);
    if (chart.raised.length) keys.set("alarm raised", ["mark", ALARM]);
  }
  const entries = [...keys].map(([name, [look, colour]]) => {
    const [entry, swatch] = [element("span", name), element("i", "", look)];
    swatch.style.color = colour;
    entry.prepend(swatch);
    return entry;
  });
  return [element("b", panel.label), ...entries];
}

function layout(chart, panel, last, height, place) {
  const ends = chart.x.length > 1 ? [chart.x[0], chart.x.at(-1)] : [chart.x[0] - 1, chart.x[0] + 1];
  return {
    height: height + (last ? 48 : 0),
    margin: { l: 62 + 8 * Math.max(...chart.panels.map(extraDigits)), r: 14, t: 6, b: last ? 52 : 4 },
    font: { family: "system-ui, sans-serif", size: 11, color: "#1f2937" },
    showlegend: false,
    hovermode: "x",
    xaxis: {
      type: chart.timed ? "date" : "linear",
      range: zoom ? [...zoom] : ends.map(place),
      showticklabels: last,
      title: { text: last ? chart.x_label : "", standoff: 4, font: { size: 11 } },
      tickformat: chart.timed ? "" : ",~f",
      tickangle: 0,
      zeroline: false,
      gridcolor: "#eef0f3",
    },
    yaxis: {
      ...(panel.limits ? { range: [...panel.limits] } : { autorange: true }),
      ...(panel.role === "probability" ? { tickvals: [0, 0.5, 1] } : { nticks: 6 }),
      tickformat: `,.${5 + extraDigits(panel)}~g`,
      fixedrange: true,
      zeroline: false,
      gridcolor: "#eef0f3",
    },
    yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
  };
}

function listen(plot, holder) {
  plot.on("plotly_relayout", (change) => {
    if (!("xaxis.range[0]" in change)) return;
    zoom = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
    draw(holder, drawn);
  });
  plot.on("plotly_doubleclick", () => {
    resetZoom();
    draw(holder, drawn);
  });
}

export function draw(holder, chart) {
  if (drawn && chart && drawn.timed !== chart.timed) resetZoom();
  drawn = chart;
  const panels = chart?.panels ?? [];
  while (holder.children.length > panels.length) {
    Plotly.purge(holder.lastChild.lastChild);
    holder.lastChild.remove();
  }
  if (!chart) return;
  const place = placer(chart);
  const x = chart.x.map(place);
  const shares = panels.reduce((sum, panel) => sum + SHARES[panel.role], 0);
  const unit = Math.min(Math.max((innerHeight - 250 - 30 * panels.length) / shares, 64), 170);
  panels.forEach((panel, number) => {
    const fresh = number === holder.children.length;
    if (fresh) holder.appendChild(element("section")).append(element("div", "", "caption"), element("div"));
    const [words, plot] = holder.children[number].children;
    const first = number === 0;
    words.replaceChildren(...caption(chart, panel, first));
    const traces = [...panel.curves.map((curve) => trace(x, curve, panel)), ...marks(chart, panel, first, place)];
    const look = layout(chart, panel, number === panels.length - 1, unit * SHARES[panel.role], place);
    plot.style.height = `${look.height}px`;
    Plotly.react(plot, traces, look, OPTIONS);
    if (fresh) listen(plot, holder);
  });
}
