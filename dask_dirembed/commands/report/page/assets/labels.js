// Choose the nodes to name in the picture, and place their names so that none covers another.

const NAME_ALL_UP_TO = 30;
const PIXELS_PER_LABEL = 22000;
const LABEL_HEIGHT = 16;
const LABEL_GAP = 5;
const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: `${FONT.size}px ${FONT.family}` });

const overlaps = (a, b, room) =>
  a.left < b.right + room && b.left < a.right + room && a.top < b.bottom + room && b.top < a.bottom + room;

/** Return the boxes that a name could take beside a pixel, with the one toward the middle first. */
function boxesBeside([x, y], width, frame) {
  const toMiddle = x < frame.width / 2 ? 1 : -1;
  const sides = [[toMiddle, -1], [toMiddle, 1], [-toMiddle, -1], [-toMiddle, 1], [0, -1], [0, 1]];
  return sides
    .map(([across, down]) => {
      const left = x - width / 2 + across * (width / 2 + LABEL_GAP);
      const top = y - LABEL_HEIGHT / 2 + down * (LABEL_HEIGHT / 2 + (across ? 1 : LABEL_GAP));
      return { left, top, right: left + width, bottom: top + LABEL_HEIGHT };
    })
    .filter(({ left, right, top, bottom }) => {
      const { l, t } = frame.margin;
      return left >= l && right <= l + frame.across && top >= t && bottom <= t + frame.up;
    });
}

/** Name the `urgent` nodes, and then as many telling ones as fit. `inside` has all that are in view. */
function chooseLabels(view, urgent, inside) {
  const { frame } = view;
  const areFew = inside.length <= NAME_ALL_UP_TO;
  const most = areFew ? Infinity : (frame.across * frame.up) / PIXELS_PER_LABEL / (view.map ? 3 : 1) + 2;
  const dots = areFew ? inside.map(view.pixelOf).map(([x, y]) => ({ left: x, right: x, top: y, bottom: y })) : [];
  const stories = rowsNamedIn([...data.story, ...view.axes.map((axis) => axis.story)]);
  const labels = [];
  for (const row of new Set([...urgent, ...stories, ...data.telling, ...(areFew ? inside : [])])) {
    if (labels.length >= most) break;
    if (!view.isInside(row) || !view.isColoured(row)) continue;
    const text = clip(nodes.names[row], frame.width < NARROW ? 20 : 28);
    const pixel = view.pixelOf(row);
    // Ordinary labels keep apart, so that they spread over the picture.
    const room = areFew || urgent.includes(row) ? 0 : 12;
    const isCrowded = room && labels.some((other) => Math.hypot(pixel[0] - other.pixel[0], pixel[1] - other.pixel[1]) < 3 * room);
    if (isCrowded) continue;
    const isFree = (box) => !labels.some((other) => overlaps(box, other.box, room));
    const free = boxesBeside(pixel, ruler.measureText(text).width + 4, frame).filter(isFree);
    const box = free.find((box) => !dots.some((dot) => overlaps(box, dot, LABEL_GAP - 1))) ?? free[0];
    if (box) labels.push({ row, text, pixel, box });
  }
  return labels;
}

function labelAnnotations(view, labels) {
  return labels.map(({ row, text, pixel, box }) => ({
    ...{ x: view.xAt(row), y: view.yAt(row), text: forPlotly(text), showarrow: false },
    ...{ xanchor: "left", yanchor: "top", xshift: box.left - pixel[0], yshift: pixel[1] - box.top },
    ...{ bgcolor: "rgba(255,255,255,0.8)", borderpad: 0 },
  }));
}
