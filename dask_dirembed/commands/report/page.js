"use strict";

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const INK = "#16181d";
const FADED = "#9aa0a8";
const BLUE = "#2563c0";
const FONT = { family: "system-ui, sans-serif", size: 12, color: INK };
const NODES_WITH_NAMES = 30;
const ARROW_UNITS = 30000;
const DIVERGING = [[0, "#2166ac"], [0.5, "#e3e3e3"], [1, "#b2182b"]];

const count = (n) => n.toLocaleString("en");
const short = (x) => Number(x.toPrecision(4)).toLocaleString("en", { maximumSignificantDigits: 4 });
const clip = (text, most) => (text.length > most ? text.slice(0, most - 1) + "…" : text);
// Plotly reads tags in its labels.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function unpack(text, Type) {
  return new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
}

function add(parent, tag, text = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  return child;
}

for (const axis of data.axes) {
  const [low, high] = axis.range;
  axis.at = (share) => low + share * (high - low);
  axis.values = Array.from(unpack(axis.shares, Float32Array), axis.at);
}
for (const colouring of data.colourings) colouring.values = unpack(colouring.values, Float32Array);

const names = data.names ?? data.ids;
const nameAndId = (row) => (names[row] === data.ids[row] ? names[row] : `${names[row]} (${data.ids[row]})`);

let marked = [];

const nearestRows = unpack(data.nearest.rows, Int32Array);
const nearestDistances = unpack(data.nearest.distances, Float32Array);

/** The nodes nearest to the chosen one, if one alone is chosen. */
function nearest() {
  if (marked.length !== 1) return [];
  const { listed } = data.nearest;
  const places = [...Array(listed).keys()].map((k) => marked[0] * listed + k);
  return places.map((at) => ({ row: nearestRows[at], distance: nearestDistances[at] })).filter((x) => x.distance < Infinity);
}

// The picture

function currentView() {
  const [i, j] = ["x-axis", "y-axis"].map((id) => Number(element(id).value));
  const [x, y] = [data.axes[i], data.axes[j]];
  return {
    x,
    y,
    pair: data.pairs[[Math.min(i, j), Math.max(i, j)]],
    swapped: i > j,
    map: i === 0 && j === 1 ? data.map : null,
    ranges: [x, y].map((axis) => (element("whole").checked ? axis.extent : axis.range)),
    colouring: data.colourings[element("colour").value],
    field: element("field").value,
    rows: [...data.ids.keys()].filter((row) => Number.isFinite(x.values[row] + y.values[row])),
  };
}

/** Where a node is drawn: an outlier is held at the edge. */
function place(view, row) {
  const exact = [view.x.values[row], view.y.values[row]];
  const held = view.ranges.map(([low, high], k) => {
    const inset = (high - low) / 100;
    return Math.min(Math.max(exact[k], low + inset), high - inset);
  });
  return { x: held[0], y: held[1], outside: held[0] !== exact[0] || held[1] !== exact[1] };
}

function valueText(colouring, row) {
  const value = colouring.values[row];
  if (Number.isNaN(value)) return "no value";
  return colouring.categories[value] ?? short(colouring.logarithmic ? 10 ** value : value);
}

function colourStyle(colouring, rows, known) {
  if (!known) return { color: data.noValue };
  const values = rows.map((row) => colouring.values[row]);
  if (colouring.categories.length) return { color: values.map((k) => colouring.palette[k]) };
  return {
    color: values,
    cmin: colouring.limits[0],
    cmax: colouring.limits[1],
    colorscale: colouring.diverging ? DIVERGING : "Viridis",
    colorbar: { title: { text: plain(colouring.title), side: "right" }, thickness: 12, len: 0.7, exponentformat: "e" },
  };
}

function nodeTrace(view, known) {
  const { colouring } = view;
  const rows = view.rows.filter((row) => Number.isNaN(colouring.values[row]) !== known);
  const places = rows.map((row) => place(view, row));
  const size = Math.min(11, Math.max(data.complete ? 3.5 : 2.5, 260 / Math.sqrt(view.rows.length)));
  return {
    name: known ? "nodes" : "nodes without a value",
    mode: view.rows.length <= NODES_WITH_NAMES ? "markers+text" : "markers",
    x: places.map((p) => p.x),
    y: places.map((p) => p.y),
    text: rows.map((row) => plain(clip(names[row], 30))),
    textposition: places.map((p) => (p.x < view.x.at(0.5) ? "top right" : "top left")),
    cliponaxis: view.rows.length > NODES_WITH_NAMES,
    customdata: rows,
    hoverinfo: "text",
    hovertext: rows.map(
      (row) => `<b>${plain(clip(nameAndId(row), 120))}</b><br>${plain(`${colouring.name}: ${valueText(colouring, row)}`)}`,
    ),
    marker: {
      size,
      opacity: view.rows.length < 2000 || view.field === "none" ? 0.85 : 0.55,
      symbol: places.map((p) => (p.outside ? "triangle-up" : "circle")),
      ...colourStyle(colouring, rows, known),
    },
  };
}

function imageTrace({ x, y, pair, swapped }) {
  const side = data.pixels;
  const pixels = unpack(pair.image, Uint8Array);
  const steps = [...Array(side).keys()];
  return {
    name: "all nodes",
    type: "heatmap",
    x: steps.map((k) => x.at((k + 0.5) / side)),
    y: steps.map((k) => y.at((k + 0.5) / side)),
    z: steps.map((row) => steps.map((k) => pixels[swapped ? k * side + row : row * side + k])),
    zmin: 0,
    zmax: 255,
    colorscale: [[0, "white"], [0.004, "#eceef1"], [1, "#8b929d"]],
    showscale: false,
    hoverinfo: "skip",
  };
}

function coastTrace(map) {
  const points = Array.from(unpack(map.coast, Float32Array), (x) => (Number.isNaN(x) ? null : x));
  const [x, y] = [points.slice(0, points.length / 2), points.slice(points.length / 2)];
  return { name: "coast", mode: "lines", x, y, line: { color: "#555b63", width: 0.7 }, hoverinfo: "skip" };
}

function arrowTrace({ x, y, pair, swapped, field, map }) {
  const arrows = field === "none" ? [] : unpack(pair[field], Int16Array);
  const trace = { name: "arrows", mode: "lines+markers", x: [], y: [], hoverinfo: "skip" };
  const heads = [];
  for (let at = 0; at < arrows.length; at += 4) {
    const [a, b, da, db] = Array.from(arrows.subarray(at, at + 4), (n) => n / ARROW_UNITS);
    const [across, up] = swapped ? [[b, b + db], [a, a + da]] : [[a, a + da], [b, b + db]];
    trace.x.push(...across.map(x.at), null);
    trace.y.push(...up.map(y.at), null);
    heads.push(0, Math.min(9, 4 + 170 * Math.hypot(da, db / (map?.shape ?? 1))), 0);
  }
  const color = data.doubtful ? FADED : INK;
  const marker = { symbol: "arrow", angleref: "previous", size: heads, color, opacity: 1, line: { width: 0 } };
  return { ...trace, marker, line: { color, width: map ? 1.1 : 1.4 } };
}

function ringTrace(view, name, rows, size, width) {
  const places = rows.filter((row) => view.rows.includes(row)).map((row) => place(view, row));
  const marker = { symbol: "circle-open", size, color: "#e0218a", line: { width } };
  const [x, y] = [places.map((p) => p.x), places.map((p) => p.y)];
  return { name, mode: "markers", x, y, marker, hoverinfo: "skip" };
}

function caption(view, arrows) {
  const outside = view.rows.filter((row) => place(view, row).outside).length;
  const what = {
    field: "Arrows show the field: the direction that edges favour, apart from the pull of dense regions.",
    flow: "Arrows show the total flow: the field plus the pull toward dense regions.",
  }[view.field];
  const scale = `${data.averaged ? "Each is the mean of the nodes around it, and only" : "Only"} their relative lengths count.`;
  const spikes = [view.x, view.y].map((axis) => axis.name).filter((name) => data.spikes.includes(name));
  const ranking = view.x.family === "ranking";
  return [
    ranking && "Each dot is a node, placed by its potential and by the logarithm of its edges' weight. Edges tend to run from low potential to high.",
    view.x.family === "embedding" && "Each dot is a node, and nodes that are well linked lie close.",
    spikes.length && `Only a few nodes stand out on ${spikes.join(" and ")}, so this view says little about the rest.`,
    what && !ranking && (arrows ? `${what} ${scale}` : "There are no arrows: on these axes, the edges favour no direction."),
    what && arrows && data.doubtful && "They are faded because they failed their test.",
    !data.complete && `Grey shows all ${count(data.embedded)} nodes, and the dots a sample of ${count(view.rows.length)}.`,
    outside && `Triangles at the edge stand for outlying nodes (${count(outside)}).`,
    "Click a node to see its nearest. Drag to zoom, and double-click to go back.",
  ].filter(Boolean).join(" ");
}

function drawLegend({ colouring, rows }) {
  const used = new Set(rows.map((row) => colouring.values[row]));
  const entries = colouring.categories.map((name, k) => [name, colouring.palette[k]]).filter((_, k) => used.has(k));
  if (used.has(NaN)) entries.push(["no value", data.noValue]);
  element("legend").replaceChildren();
  for (const [name, colour] of entries) {
    const item = add(element("legend"), "li");
    add(item, "span").style.background = colour;
    item.append(name);
  }
}

function draw() {
  const view = currentView();
  const [across, up] = view.ranges.map(([low, high]) => high - low);
  const style = { zeroline: false, gridcolor: "#eef0f3", automargin: true, constrain: "domain", exponentformat: "e" };
  const axis = (which, range) => ({ ...style, title: { text: plain(which.name), standoff: 8 }, range: [...range] });
  const layout = {
    font: FONT,
    margin: { l: 70, r: 20, t: 28, b: 52 },
    showlegend: false,
    hovermode: "closest",
    hoverlabel: { bgcolor: "white", font: FONT },
    uirevision: JSON.stringify(view.ranges),
    xaxis: axis(view.x, view.ranges[0]),
    yaxis: { ...axis(view.y, view.ranges[1]), scaleanchor: across / up > 0.4 && across / up < 3 ? "x" : false },
  };
  if (view.map) {
    const crossesDateLine = view.ranges[0][1] > 180;
    Object.assign(layout.xaxis, crossesDateLine ? view.map.meridians : { ticksuffix: "°" });
    Object.assign(layout.yaxis, { scaleanchor: "x", scaleratio: view.map.aspect, ticksuffix: "°" });
  }
  // A wide map would leave most of the usual height empty.
  const plot = element("plot");
  plot.style.maxHeight = view.map ? `${Math.max(260, (plot.clientWidth - 170) / view.map.shape + 90)}px` : "";
  layout.height = plot.clientHeight;
  const arrows = arrowTrace(view);
  const coast = view.map ? [coastTrace(view.map)] : [];
  const rings = [ringTrace(view, "nearest", nearest().map((x) => x.row), 12, 1.5), ringTrace(view, "found", marked, 20, 3)];
  const traces = [nodeTrace(view, false), nodeTrace(view, true), ...coast, arrows, ...rings];
  Plotly.react("plot", data.complete ? traces : [imageTrace(view), ...traces], layout, {
    responsive: true,
    displaylogo: false,
    doubleClick: "reset",
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  });
  drawLegend(view);
  element("caption").textContent = caption(view, arrows.x.length);
}

// The controls

/** The other axis follows, if it would be the same one or of another kind. */
function keepAxesApart(changed, other) {
  const chosen = data.axes[changed.value];
  const suits = (axis) => axis !== chosen && axis.family === chosen.family;
  if (!suits(data.axes[other.value])) other.value = data.axes.findIndex(suits);
}

function describeFound(query) {
  if (!query) return "";
  if (!marked.length && data.complete) return `No node matches ${query}.`;
  if (!marked.length) return `${query} is not in the sample. Write the report with --mark to include a node.`;
  if (marked.length > 1) return `${count(marked.length)} nodes contain ${query}.`;
  const [row] = marked;
  const { x, y, rows, colouring } = currentView();
  if (!rows.includes(row)) return `${nameAndId(row)} has no place on these axes.`;
  const values = [x, y].map((axis) => `${axis.name} ${short(axis.values[row])}`);
  return `${nameAndId(row)}: ${values.join(", ")}, ${colouring.name} ${valueText(colouring, row)}`;
}

function search() {
  const typed = element("search").value;
  const query = data.ids.includes(typed) ? typed : typed.trim();
  const rowsWhere = (test) => [...data.ids.keys()].filter(test);
  marked = rowsWhere((row) => (query ? data.ids[row] === query : data.start.marked.includes(data.ids[row])));
  if (query && !marked.length) marked = rowsWhere((row) => names[row] === query);
  if (query && !marked.length) marked = rowsWhere((row) => nameAndId(row).toLowerCase().includes(query.toLowerCase()));
  element("found").textContent = describeFound(query);
}

function setUpControls() {
  const [x, y] = [element("x-axis"), element("y-axis")];
  for (const select of [x, y]) data.axes.forEach((axis, k) => (add(select, "option", axis.name).value = k));
  data.colourings.forEach(({ name }, k) => (add(element("colour"), "option", name).value = k));
  [x.value, y.value] = data.start.axes;
  element("field").value = data.start.field;
  x.addEventListener("change", () => keepAxesApart(x, y));
  y.addEventListener("change", () => keepAxesApart(y, x));
  element("controls").addEventListener("change", ({ target }) => target.id === "search" || update());
  element("search").addEventListener("input", update);
  element("controls").addEventListener("submit", (event) => event.preventDefault());
}

function update() {
  search();
  listNearest();
  draw();
}

function choose(row) {
  element("search").value = data.ids[row];
  update();
}

// Beside the picture

function addNode(table, row, cells) {
  const line = add(table, "tr");
  add(add(line, "td"), "button", clip(names[row], 60)).addEventListener("click", () => choose(row));
  for (const cell of cells) add(line, "td", cell);
}

function startList(id, columns) {
  const header = add(element(id), "tr");
  for (const name of ["node", ...columns, "out", "in"]) add(header, "th", name);
  return element(id);
}

function listNodes(id, by) {
  if (!data[id].length) return add(add(element(id), "tr"), "td", "None: every node is in balance.");
  const table = startList(id, [by]);
  for (const [row, value, leaving, arriving, error] of data[id]) {
    const shown = error === undefined ? value.toPrecision(2) : `${value.toPrecision(3)} ± ${error.toPrecision(2)}`;
    addNode(table, row, [shown, short(leaving), short(arriving)]);
  }
}

function listNearest() {
  const found = nearest();
  element("similar").hidden = !found.length;
  element("nearest").replaceChildren();
  if (!found.length) return;
  const ofAll = data.complete || data.start.marked.includes(data.ids[marked[0]]);
  element("nearest-to").textContent = `Nearest to ${clip(names[marked[0]], 60)}${ofAll ? "" : ", in the sample"}`;
  const header = add(element("nearest"), "tr");
  for (const name of ["node", "distance"]) add(header, "th", name);
  const isSame = ({ distance }) => distance < data.nearest.samePoint;
  for (const x of found) addNode(element("nearest"), x.row, [isSame(x) ? "same point" : x.distance.toPrecision(3)]);
  element("nearest-note").textContent = [
    `By distance in all ${data.used} coordinates, within its component.`,
    found.some(isSame) && "The coordinates cannot tell nodes at the same point apart.",
    !ofAll && "For the nearest of all nodes, write the report with --mark, or use dirembed similar.",
  ].filter(Boolean).join(" ");
}

function listMovers() {
  if (!data.movers.length) return add(add(element("movers"), "tr"), "td", "None: no node has changed.");
  const ranked = data.movers[0][1] !== null;
  const table = startList("movers", ranked ? ["change"] : []);
  for (const [row, change, ...weights] of data.movers) {
    addNode(table, row, [...(ranked ? [change.toFixed(1)] : []), ...weights.map((pair) => pair.map(short).join(" →\u00a0"))]);
  }
}

function chart(id, traces, xaxis, yaxis) {
  const style = { automargin: true, fixedrange: true, gridcolor: "#eef0f3", zeroline: false, exponentformat: "e" };
  const layout = {
    font: FONT,
    margin: { l: 72, r: 10, t: 24, b: 44 },
    showlegend: traces.length > 1,
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
    xaxis: { ...style, ...xaxis },
    yaxis: { ...style, ...yaxis },
  };
  Plotly.newPlot(id, traces, layout, { responsive: true, displayModeBar: false });
}

function drawCharts() {
  const titled = (text, more) => ({ title: { text, standoff: 10, font: FONT }, ...more });
  const wholeSteps = (last) => (last < 10 ? { dtick: 1 } : {});
  const values = data.eigenvalues.map((value) => 1 - value);
  const color = values.map((_, k) => (k < data.used ? BLUE : data.noValue));
  const bars = { type: "bar", x: values.map((_, k) => k + 1), y: values, marker: { color } };
  chart("spectrum", [bars], titled("coordinate", wholeSteps(values.length)), titled("1 − eigenvalue"));

  const x = data.history.map((step) => step.iteration);
  const curve = (name, line) => ({ name, x, y: data.history.map((step) => step[name]), line, mode: x.length > 9 ? "lines" : "lines+markers" });
  const curves = [curve("residual", { color: BLUE }), curve("target", { color: "#70757d", dash: "dot" })];
  const decades = titled("worst residual", { type: "log", dtick: 2 });
  chart("convergence", curves, titled("iteration", wholeSteps(x.at(-1))), decades);

  const stages = { type: "bar", orientation: "h", x: Object.values(data.stages), y: Object.keys(data.stages) };
  chart("stages", [{ ...stages, marker: { color: BLUE } }], titled("seconds"), { autorange: "reversed", ticklabelstandoff: 6 });
}

setUpControls();
for (const id of ["sources", "sinks"]) listNodes(id, "divergence");
if (data.movers) listMovers();
else element("change").remove();
if (data.highest.length) for (const id of ["highest", "lowest"]) listNodes(id, "potential");
else element("ranking").remove();
if (data.highest[0]?.length === 4) element("caution").remove(); // an earlier release's result has no errors
update();
element("plot").on("plotly_click", ({ points }) => choose(points[0].customdata));
drawCharts();
