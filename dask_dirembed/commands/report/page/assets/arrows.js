// The arrows: of an embedding's vector field, and of the flows between communities.

const FADED = "#9aa0a8";
const MIN_CELL_PIXELS = 14;

/** Average the arrows over squares of several cells, and lengthen them to match. */
function coarsened(arrows, cells, factor) {
  const sums = new Map();
  for (const arrow of arrows) {
    const key = String([0, 1].map((k) => Math.floor((arrow[k] * cells[k]) / factor)));
    sums.set(key, [...arrow, 1].map((value, k) => value + (sums.get(key)?.[k] ?? 0)));
  }
  return [...sums.values()].map(([a, b, da, db, count]) => [a, b, da * factor, db * factor].map((sum) => sum / count));
}

async function fieldTrace({ axes, pair, swapped, frame, ranges, map }) {
  const flat = pair && state.arrows !== "none" ? await load(pair.arrows[state.arrows]) : [];
  const order = swapped ? [1, 0, 3, 2] : [0, 1, 2, 3];
  let arrows = Array.from({ length: flat.length / 4 }, (_, row) => order.map((k) => flat[4 * row + k]));
  // The arrows are in fractions of the axes' ranges, and these are the pixels in those ranges.
  const pixels = [frame.across, frame.up].map((length, k) => (length * span(axes[k].range)) / span(ranges[k]));
  if (pair?.cells) {
    const cells = [pair.cells[order[0]], pair.cells[order[1]]];
    const factor = Math.ceil(MIN_CELL_PIXELS / Math.max(pixels[0] / cells[0], pixels[1] / cells[1]));
    if (factor > 1) arrows = coarsened(arrows, cells, factor);
  }
  const [x, y] = [0, 1].map((k) =>
    arrows.flatMap((arrow) => [valueAt(axes[k].range, arrow[k]), valueAt(axes[k].range, arrow[k] + arrow[k + 2]), null]),
  );
  const heads = arrows.flatMap(([, , da, db]) => [0, Math.min(9, 4 + Math.hypot(da * pixels[0], db * pixels[1]) / 5), 0]);
  const color = data.doubtfulArrows ? FADED : INK;
  const marker = { symbol: "arrow", angleref: "previous", size: heads, color, opacity: 1, line: { width: 0 } };
  return { name: "arrows", mode: "lines+markers", x, y, marker, line: { color, width: map ? 1.1 : 1.3 }, hoverinfo: "skip" };
}

function linkAnnotations({ family, swapped, frame }) {
  const widest = frame.width < NARROW ? 3 : 6;
  return (state.arrows === "none" ? [] : family.links).map((link) => {
    const [ax, ay, x, y] = (swapped ? [1, 0, 3, 2] : [0, 1, 2, 3]).map((k) => link[k]);
    const arrowwidth = 0.8 + widest * link[4];
    const style = { arrowwidth, arrowhead: 2, arrowsize: Math.max(0.6, 1.8 / arrowwidth), arrowcolor: "rgba(22,24,29,0.6)" };
    return { ax, ay, x, y, axref: "x", ayref: "y", text: "", ...style };
  });
}

function arrowsInWords({ pair, axes }, trace) {
  if (!pair || state.arrows === "none" || axes[0].family === "ranking") return "";
  if (!trace.x.length) return "There are no arrows: on these axes, the edges favour no direction.";
  return [
    state.arrows === "field"
      ? "Arrows show the field: the direction that edges favour, apart from the pull of dense regions."
      : "Arrows show the total flow: the field plus the pull toward dense regions.",
    `${pair.cells ? "Each is the mean of the nodes around it, and only" : "Only"} their relative lengths count.`,
    data.doubtfulArrows ? "They are faded because they failed their test." : "",
  ].join(" ");
}
