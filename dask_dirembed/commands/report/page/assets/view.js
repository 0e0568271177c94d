// What the user has chosen to see, its copy in the address, and where that puts each node.

const FIRST_STATE = {
  x: data.start.axes[0],
  y: data.start.axes[1],
  colour: 0,
  arrows: data.start.arrows,
  whole: false, // whether the ranges include the outliers
  only: null, // the one category that is coloured
  zoom: null, // the ranges across and up, as fractions of the whole ranges
  node: data.marked.length === 1 ? data.marked[0] : null,
};
const state = { ...FIRST_STATE };
const NARROW = 600;

/** The view that is on the screen, as `currentView` returned it. */
let shownView = null;

function writeAddress() {
  const fields = {
    x: () => data.axes[state.x].name,
    y: () => data.axes[state.y].name,
    colour: () => data.colourings[state.colour].name,
    arrows: () => state.arrows,
    whole: () => "yes",
    only: () => data.colourings[state.colour].categories[state.only],
    zoom: () => state.zoom.flat().map((share) => Number(share.toFixed(8))).join("_"),
    node: () => nodes.ids[state.node] ?? "",
  };
  const changed = Object.keys(fields).filter((key) => state[key] !== FIRST_STATE[key]);
  history.replaceState(null, "", `#${new URLSearchParams(changed.map((key) => [key, fields[key]()]))}`);
}

/** Take the state from the address. Whatever it lacks, or this page does not have, is left as at first. */
function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  const indexIn = (names, key) => (names.includes(given.get(key)) ? names.indexOf(given.get(key)) : FIRST_STATE[key]);
  Object.assign(state, FIRST_STATE);
  const [x, y] = ["x", "y"].map((key) => indexIn(data.axes.map((axis) => axis.name), key));
  if (x !== y && data.axes[x].family === data.axes[y].family) Object.assign(state, { x, y });
  state.colour = indexIn(data.colourings.map((colouring) => colouring.name), "colour");
  state.only = indexIn(data.colourings[state.colour]?.categories ?? [], "only");
  if (["field", "flow", "none"].includes(given.get("arrows"))) state.arrows = given.get("arrows");
  state.whole = given.has("whole");
  const [left, right, bottom, top] = (given.get("zoom") ?? "").split("_").map(Number);
  if (left < right && bottom < top && Number.isFinite(right - left + top - bottom)) state.zoom = [[left, right], [bottom, top]];
  if (given.has("node")) state.node = given.get("node") ? indexIn(nodes.ids, "node") : null;
}

const span = ([low, high]) => high - low;
const middle = ([low, high]) => (low + high) / 2;
const around = (centre, length) => [centre - length / 2, centre + length / 2];
const valueAt = (range, share) => range[0] + share * span(range);
const shareOf = (range, value) => (value - range[0]) / span(range);
const clamp = (x, low, high) => Math.min(Math.max(x, low), high);

/** Return the picture's size and margins. `shape` is a map's width over its height. */
function frameFor(family, shape) {
  const width = element("frame").clientWidth;
  const isNarrow = width < NARROW;
  // On a narrow map, the ticks are drawn inside.
  const hasMargins = family.ticks && !(shape && isNarrow);
  const margin = hasMargins ? { l: shape ? 46 : 60, r: 8, t: 6, b: shape ? 24 : 46 } : { l: 2, r: 2, t: 2, b: 2 };
  const across = width - margin.l - margin.r;
  const usual = isNarrow ? across * 1.1 : clamp(innerHeight - 280 - margin.b, 400, 820);
  const up = Math.round(shape ? clamp(across / shape, 220, usual) : usual);
  return { margin, across, up, width, height: up + margin.t + margin.b, hasMargins };
}

/** Widen one of the ranges, so that a unit up is drawn `aspect` times as long as a unit across. */
function withAspect([xRange, yRange], frame, aspect) {
  const perPixel = Math.max(span(xRange) / frame.across, (span(yRange) * aspect) / frame.up);
  return [around(middle(xRange), perPixel * frame.across), around(middle(yRange), (perPixel * frame.up) / aspect)];
}

async function currentView() {
  const axes = [data.axes[state.x], data.axes[state.y]];
  const family = data.families[axes[0].family];
  const colouring = data.colourings[state.colour];
  const [x, y, colours] = await Promise.all([...axes, colouring].map((column) => column && load(column.values)));
  const whole = axes.map((axis) => (state.whole ? axis.extent : axis.range));
  const map = state.x === 0 && state.y === 1 ? data.map : null;
  const ratio = span(whole[0]) / span(whole[1]);
  const frame = frameFor(family, map && ratio / map.aspect);
  const aspect = map?.aspect ?? (family.same_scale && (!family.ticks || (ratio > 0.4 && ratio < 3)) ? 1 : null);
  const wanted = state.zoom?.map((shares, k) => shares.map((share) => valueAt(whole[k], share))) ?? whole;
  const ranges = aspect ? withAspect(wanted, frame, aspect) : wanted;
  // Until the user zooms, an outlier is drawn at the edge.
  const [xAt, yAt] = [x, y].map((values, k) => {
    const [low, high] = [valueAt(whole[k], 0.01), valueAt(whole[k], 0.99)];
    return state.zoom ? (row) => values[row] : (row) => clamp(values[row], low, high);
  });
  const [[left, right], [bottom, top]] = ranges;
  return {
    ...{ axes, family, colouring, colours, map, frame, whole, ranges, x, y, xAt, yAt },
    pair: data.pairs[[Math.min(state.x, state.y), Math.max(state.x, state.y)]],
    swapped: state.x > state.y,
    hasPlace: (row) => Number.isFinite(x[row] + y[row]),
    isOutlier: (row) => xAt(row) !== x[row] || yAt(row) !== y[row],
    isInside: (row) => xAt(row) >= left && xAt(row) <= right && yAt(row) >= bottom && yAt(row) <= top,
    isColoured: (row) => state.only === null || colours[row] === state.only,
    pixelOf: (row) => [
      frame.margin.l + shareOf(ranges[0], xAt(row)) * frame.across,
      frame.margin.t + (1 - shareOf(ranges[1], yAt(row))) * frame.up,
    ],
  };
}
