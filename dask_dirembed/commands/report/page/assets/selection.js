// The chosen node: its card, its nearest neighbours, and the rings round them in the picture.

let neighbours = [];

/** Return the nodes of a row's group that are nearest to it, by the given columns. */
function nearestTo(row, columns, groups) {
  const squares = new Float64Array(Math.min(...columns.map((column) => column.length)));
  for (const column of columns) {
    for (let other = 0; other < squares.length; other++) squares[other] += (column[other] - column[row]) ** 2;
  }
  const found = [];
  let limit = Infinity;
  squares.forEach((square, other) => {
    if (!(square < limit) || other === row || groups[other] !== groups[row]) return;
    found.push({ row: other, square });
    found.sort((a, b) => a.square - b.square).splice(data.neighbours.listed);
    if (found.length === data.neighbours.listed) limit = found.at(-1).square;
  });
  return found.map(({ row, square }) => ({ row, distance: Math.sqrt(square) }));
}

/** Find a node's neighbours. A large page has all coordinates only for a sample of the nodes. */
async function findNeighbours(row) {
  if (!data.neighbours) return { found: [] };
  const [groups, ...columns] = await Promise.all([data.neighbours.groups, ...data.neighbours.coordinates].map(load));
  const covered = Math.min(...columns.map((column) => column.length));
  const remedy = "For the nearest of all nodes, write the report with --mark, or use `dirembed similar`.";
  if (row >= covered) return { found: nearestTo(row, [shownView.x, shownView.y], groups), among: " in the picture", note: remedy };
  const found = nearestTo(row, columns, groups);
  if (covered === data.total || data.marked.includes(row)) return { found, among: "", note: data.neighbours.note };
  return { found, among: " in a sample", note: `${data.neighbours.note} ${remedy}` };
}

function addNeighbours(card, { found, among, note }) {
  const isSame = ({ distance }) => distance < data.neighbours.samePoint;
  add(card, "h3", `Nearest${among}`);
  const rows = found.map((x) => [[{ node: x.row }], [isSame(x) ? "same point" : x.distance.toPrecision(3)]]);
  addTable(card, { header: ["node", "distance"], rows }).id = "nearest";
  const warning = found.some(isSame) ? " The coordinates cannot tell nodes at the same point apart." : "";
  addText(add(card, "p", "", { class: "quiet" }), [note + warning], true);
}

async function drawCard() {
  const [card, row] = [element("node"), state.node];
  const columns = row === null ? [] : await Promise.all(data.values.map(({ values }) => load(values)));
  const nearest = row === null ? { found: [] } : await findNeighbours(row);
  neighbours = nearest.found.map((x) => x.row);
  const hadFocus = card.contains(document.activeElement);
  card.replaceChildren();
  card.hidden = row === null;
  if (hadFocus) (card.hidden ? element("frame") : card).focus({ preventScroll: true });
  if (row === null) return;
  add(card, "button", "×", { class: "close", "aria-label": "Close this node" });
  add(card, "h2", clip(nameAndId(row), 200));
  if (!shownView.hasPlace(row)) add(card, "p", "It has no place on these axes.");
  const known = data.values.map(({ name }, k) => [[name], [columns[k][row]]]).filter(([, [value]]) => value !== undefined);
  if (known.length) addTable(add(card, "div", "", { id: "values", tabindex: 0 }), { header: [], rows: known });
  if (known.length < columns.length) {
    const note = `The page has no room for ${counted(columns.length - known.length, "further value")}. Write the report with --mark to add them.`;
    addText(add(card, "p", "", { class: "quiet" }), [note], true);
  }
  if (neighbours.length) addNeighbours(card, nearest);
}

function drawRings() {
  const rings = element("rings");
  const chosen = state.node === null ? data.marked : [state.node];
  rings.replaceChildren();
  for (const row of [...neighbours, ...chosen].filter(shownView.isInside)) {
    const [left, top] = shownView.pixelOf(row);
    const isChosen = chosen.includes(row);
    const ring = add(rings, "span", "", { class: isChosen ? "ring chosen" : "ring", role: "img", "aria-label": nodes.names[row] });
    Object.assign(ring.style, { left: `${left}px`, top: `${top}px` });
    if (row !== state.node) continue;
    const tag = add(rings, "span", clip(nodes.names[row], 30), { class: "tag" });
    const x = clamp(left - tag.offsetWidth / 2, 0, shownView.frame.width - tag.offsetWidth);
    Object.assign(tag.style, { left: `${x}px`, top: `${top > 40 ? top - 36 : top + 16}px` });
  }
}
