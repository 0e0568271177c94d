// Draw the view with Plotly. This is the slow step, so typing and choosing a node do without it.

const MAX_DOTS = 10000;
const MAX_EMPHASISED = 1000;
const ONE_COLOUR = "#2563c0";

/** Keep about `most` of the rows. A row that is kept is still kept when the user zooms in on it. */
function thinned(rows, most) {
  const limit = (most / rows.length) * 2 ** 32;
  return rows.length <= most ? rows : rows.filter((row) => Math.imul(row ^ (row >>> 7), 0x9e3779b1) >>> 0 < limit);
}

/** Sort the nodes that are in view by how they are drawn. */
function nodesInView(view) {
  const groups = { plain: [], coloured: [], emphasised: [] };
  const { colours, colouring } = view;
  for (let row = 0; row < view.x.length; row++) {
    if (!view.isInside(row)) continue;
    if (colours && !(Number.isFinite(colours[row]) && view.isColoured(row))) groups.plain.push(row);
    else if (colouring?.noise && Math.abs(colours[row]) > colouring.noise) groups.emphasised.push(row);
    else groups.coloured.push(row);
  }
  groups.emphasised.sort((a, b) => Math.abs(colours[b]) - Math.abs(colours[a]));
  return groups;
}

const colourScale = ({ scale }) => scale.map((colour, k) => [k / (scale.length - 1), colour]);

function colourInWords({ colouring, colours }, row) {
  const value = colours[row] ?? NaN;
  return `${colouring.name}: ${colouring.categories[value] ?? formatValue(colouring.logarithmic ? 10 ** value : value)}`;
}

function colourStyle({ colouring, colours }, rows) {
  if (!colouring) return { color: ONE_COLOUR };
  const values = rows.map((row) => colours[row]);
  if (colouring.categories.length) return { color: values.map((k) => colouring.palette[k]) };
  return { color: values, cmin: colouring.limits[0], cmax: colouring.limits[1], colorscale: colourScale(colouring) };
}

function dotTrace(view, name, rows, marker) {
  const hover = (row) => `<b>${forPlotly(clip(nameAndId(row), 120))}</b>${view.colouring ? `<br>${forPlotly(colourInWords(view, row))}` : ""}`;
  return {
    ...{ name, mode: "markers", x: rows.map(view.xAt), y: rows.map(view.yAt), customdata: rows },
    ...{ hoverinfo: "text", hovertext: rows.map(hover) },
    marker: { symbol: rows.map((row) => (view.isOutlier(row) ? "triangle-up" : "circle")), ...marker },
  };
}

function dotTraces(view, groups, labelled) {
  // An isolated category keeps its own dots, however small a share of the nodes it has.
  const share = state.only === null ? groups.plain.length / (groups.plain.length + groups.coloured.length) : 0.5;
  const plain = thinned(groups.plain, MAX_DOTS * share);
  const coloured = thinned(groups.coloured, MAX_DOTS - plain.length);
  const emphasised = groups.emphasised.slice(0, MAX_EMPHASISED).reverse();
  const count = plain.length + coloured.length + emphasised.length;
  const size = clamp(0.4 * Math.sqrt((view.frame.across * view.frame.up) / count), view.frame.width < NARROW ? 2.5 : 3.5, 11);
  const opacity = count < 2000 || !view.pair || state.arrows === "none" ? 0.85 : 0.6;
  const outlined = (rows, least) => ({ ...colourStyle(view, rows), size: Math.max(size, least), line: { color: INK, width: 1 } });
  const hasColour = (row) => !view.colours || Number.isFinite(view.colours[row]);
  const named = labelled.filter((row) => hasColour(row) && !emphasised.includes(row));
  const namedPlain = labelled.filter((row) => !hasColour(row));
  const traces = [
    dotTrace(view, "nodes without a colour", plain, { size, opacity, color: data.noValue }),
    dotTrace(view, "nodes", coloured, { size: state.only === null ? size : size + 2, opacity, ...colourStyle(view, coloured) }),
    dotTrace(view, "named nodes without a colour", namedPlain, { ...outlined(namedPlain, 7), color: data.noValue }),
    dotTrace(view, "named nodes", named, outlined(named, 7)),
    dotTrace(view, "emphasised nodes", emphasised, outlined(emphasised, 14)),
  ];
  return { traces, count };
}

/** A histogram of all nodes, behind the dots of a sample of them. */
async function imageTrace({ axes, pair, swapped }) {
  const pixels = await load(pair.image);
  const side = Math.sqrt(pixels.length);
  const steps = [...Array(side).keys()];
  const [x, y] = axes.map((axis) => steps.map((k) => valueAt(axis.range, (k + 0.5) / side)));
  const z = steps.map((row) => steps.map((k) => pixels[swapped ? k * side + row : row * side + k]));
  const colorscale = [[0, "white"], [0.004, "#eceef1"], [1, "#8b929d"]];
  return { name: "all nodes", type: "heatmap", x, y, z, zmin: 0, zmax: 255, colorscale, showscale: false, hoverinfo: "skip" };
}

async function coastTrace(map) {
  const points = Array.from(await load(map.coast), (x) => (Number.isNaN(x) ? null : x));
  const [x, y] = [points.slice(0, points.length / 2), points.slice(points.length / 2)];
  return { name: "coast", mode: "lines", x, y, line: { color: "#555b63", width: 0.7 }, hoverinfo: "skip" };
}

/** Return round longitudes (for axis 0) or latitudes (for axis 1), with their labels. */
function degreeTicks(range, axis, most) {
  const steps = [-4, -3, -2, -1, 0].flatMap((power) => [1, 2, 5].map((digit) => digit * 10 ** power));
  const step = [...steps, 10, 15, 30, 60].find((size) => span(range) / size <= most) ?? 90;
  const tickvals = [];
  for (let k = Math.ceil(range[0] / step); k * step < range[1]; k++) if (!axis || Math.abs(k * step) < 90) tickvals.push(k * step);
  const label = (degrees) => {
    const signed = Number((degrees - 360 * Math.round(degrees / 360)).toFixed(4));
    return `${Math.abs(signed)}°${signed % 180 ? ["EW", "NS"][axis][Number(signed < 0)] : ""}`;
  };
  return { tickvals, ticktext: tickvals.map(label) };
}

function axisLayout({ axes, ranges, family, frame, map }, k) {
  const layout = { range: [...ranges[k]], visible: family.ticks, zeroline: false, gridcolor: "#eef0f3", exponentformat: "e" };
  if (!map) return { ...layout, title: { text: forPlotly(clip(axes[k].title, 60)), standoff: 6 } };
  const ticks = degreeTicks(ranges[k], k, [frame.across / 80, frame.up / 45][k]);
  return { ...layout, ...ticks, ticklabelposition: frame.hasMargins ? "outside" : "inside", tickfont: { size: 11 } };
}

function caption(view, inside, dots, hasImage, arrows) {
  const outliers = inside.filter(view.isOutlier).length;
  return [
    !inside.length && "No node is in view.",
    view.family.caption,
    view.colouring?.note,
    arrowsInWords(view, arrows),
    dots < inside.length && `The dots are ${formatNumber(dots)} of the ${formatNumber(inside.length)} nodes here, so zoom in for more.`,
    hasImage && "Grey shows them all.",
    nodes.ids.length < data.total && `${coverageInWords()}.`,
    view.x.length < nodes.ids.length || view.y.length < nodes.ids.length ? "On these axes, the page has only a sample of the nodes." : "",
    outliers && `Triangles at the edge stand for ${counted(outliers, "outlying node")}.`,
    "Click a node to see its values. Drag or press + to zoom, and double-click or press 0 to go back.",
  ].filter(Boolean).join(" ");
}

function coverageInWords() {
  return `This page covers a sample of ${formatNumber(nodes.ids.length)} of the ${formatNumber(data.total)} nodes`;
}

async function drawPicture() {
  const view = await currentView();
  const groups = nodesInView(view);
  const inside = Object.values(groups).flat();
  const labels = chooseLabels(view, [...data.marked, ...groups.emphasised.slice(0, NAME_ALL_UP_TO)], inside);
  const dots = dotTraces(view, groups, labels.map(({ row }) => row));
  const arrows = await fieldTrace(view);
  const hasImage = view.pair?.image && !state.zoom;
  const traces = [hasImage && (await imageTrace(view)), ...dots.traces.slice(0, 2), view.map && (await coastTrace(view.map))];
  // On a touch screen, a drag scrolls the page until the user has zoomed in.
  const isTouch = matchMedia("(pointer: coarse)").matches;
  const layout = {
    ...{ font: FONT, width: view.frame.width, height: view.frame.height, margin: { ...view.frame.margin, autoexpand: false } },
    ...{ showlegend: false, hovermode: "closest", hoverlabel: { bgcolor: "white", font: FONT } },
    dragmode: isTouch ? Boolean(state.zoom) && "pan" : "zoom",
    xaxis: axisLayout(view, 0),
    yaxis: axisLayout(view, 1),
    annotations: [...linkAnnotations(view), ...labelAnnotations(view, labels)],
  };
  const config = { displayModeBar: false, doubleClick: false, showTips: false, showAxisDragHandles: false };
  await Plotly.react("plot", [...traces.filter(Boolean), arrows, ...dots.traces.slice(2)], layout, config);
  shownView = view;
  element("caption").textContent = caption(view, inside, dots.count, hasImage, arrows);
  element("axes-story").replaceChildren();
  const stories = view.axes.map((axis, k) => [["Across, ", "Up, "][k], ...axis.story]);
  addParagraphs(element("axes-story"), stories.filter((parts) => parts.length > 1));
}
