// Change the view: by the menus, the mouse, the keyboard, or by going to a node.

const ZOOM_STEP = 2;
const PAN_STEP = 0.25;
const MIN_ZOOM = 1e-6; // as a share of the whole range

async function redraw() {
  await drawPicture();
  drawLegend(shownView);
  drawRings();
  for (const [id, value] of [["x-axis", state.x], ["y-axis", state.y], ["colour", state.colour], ["arrows", state.arrows]]) {
    element(id).value = value;
  }
  element("whole").checked = state.whole;
}

async function applyChanges(changes) {
  Object.assign(state, changes);
  await redraw();
  writeAddress();
}

/** Apply the changes that `changesFor(view)` returns, once the earlier ones are on the screen. */
const changeView = (changesFor) => enqueue(() => applyChanges(changesFor(shownView)));

/** Return the state's zoom for some ranges. */
function zoomTo(view, ranges) {
  const zoom = ranges.map((range, k) => range.map((value) => shareOf(view.whole[k], value)));
  if (zoom.some((shares) => span(shares) < MIN_ZOOM)) return {};
  return { zoom: zoom.every((shares) => span(shares) > 0.999) ? null : zoom };
}

/** Return the point to zoom in on: the chosen node, or else the node in view nearest to the middle. */
function focusOfZoom(view) {
  let best = state.node;
  if (best === null || !view.isInside(best)) {
    const offset = (row) => Math.hypot(shareOf(view.ranges[0], view.x[row]) - 0.5, shareOf(view.ranges[1], view.y[row]) - 0.5);
    let least = Infinity;
    for (let row = 0; row < view.x.length; row++) if (offset(row) < least) [best, least] = [row, offset(row)];
  }
  return best === null ? view.ranges.map(middle) : [view.x[best], view.y[best]];
}

function zoomBy(factor) {
  changeView((view) => {
    const centre = factor > 1 ? focusOfZoom(view) : view.ranges.map(middle);
    return zoomTo(view, view.ranges.map((range, k) => around(centre[k], span(range) / factor)));
  });
}

function pan(...steps) {
  const moved = (range, k) => range.map((value) => value + steps[k] * PAN_STEP * span(range));
  changeView((view) => (state.zoom ? zoomTo(view, view.ranges.map(moved)) : {}));
}

// A double-click may be reported twice, and the second report needs no drawing.
const resetZoom = () => enqueue(() => state.zoom && applyChanges({ zoom: null }));

/** Choose a node, or none. This leaves the dots as they are. */
function select(row) {
  enqueue(async () => {
    state.node = row;
    await drawCard();
    drawRings();
    writeAddress();
  });
}

/** Choose a node, and bring it into view. */
function goTo(row) {
  select(row);
  enqueue(async () => {
    const view = shownView;
    element("tools").scrollIntoView({ block: "nearest" });
    element("frame").scrollIntoView({ block: "nearest" });
    if (!view.hasPlace(row) || view.isInside(row)) return;
    const centre = [view.x[row], view.y[row]];
    await applyChanges(zoomTo(view, view.ranges.map((range, k) => around(centre[k], span(range)))));
  });
}

/** Set one axis. The other follows, if it would be the same one or of another family. */
function chooseAxis(key, otherKey, chosen) {
  const suits = (axis, k) => k !== chosen && axis.family === data.axes[chosen].family;
  changeView(() => {
    const other = suits(data.axes[state[otherKey]], state[otherKey]) ? state[otherKey] : data.axes.findIndex(suits);
    return { [key]: chosen, [otherKey]: other, zoom: null };
  });
  select(state.node); // its card depends on the axes
}

function setUpMenus() {
  const onChange = (id, handle) => element(id).addEventListener("change", ({ target }) => handle(target.value, target.checked));
  for (const id of ["x-axis", "y-axis"]) data.axes.forEach(({ name }, value) => add(element(id), "option", name, { value }));
  data.colourings.forEach(({ name }, value) => add(element("colour"), "option", name, { value }));
  onChange("x-axis", (value) => chooseAxis("x", "y", Number(value)));
  onChange("y-axis", (value) => chooseAxis("y", "x", Number(value)));
  onChange("colour", (value) => changeView(() => ({ colour: Number(value), only: null })));
  onChange("arrows", (arrows) => changeView(() => ({ arrows })));
  onChange("whole", (_, whole) => changeView(() => ({ whole, zoom: null })));
  const hasAxesToChoose = data.axes.length > 2 || data.families[data.axes[0].family].ticks;
  const offered = {
    "x-axis": hasAxesToChoose,
    "y-axis": hasAxesToChoose,
    colour: data.colourings.length > 0,
    arrows: Object.keys(data.pairs).length > 0,
    whole: data.axes.some((axis) => String(axis.range) !== String(axis.extent)),
  };
  for (const [id, isOffered] of Object.entries(offered)) element(id).closest("label").hidden = !isOffered;
}

function setUpPicture() {
  const plot = element("plot");
  plot.on("plotly_click", ({ points }) => select(points[0].customdata));
  plot.on("plotly_doubleclick", resetZoom); // for a double tap
  // Plotly misses a double-click if the first click takes long to handle, but the browser counts it.
  const onPress = ({ detail }) => detail === 2 && addEventListener("mouseup", resetZoom, { once: true });
  plot.addEventListener("mousedown", onPress, true);
  plot.on("plotly_relayouting", () => plot.layout.dragmode === "pan" && element("rings").replaceChildren());
  plot.on("plotly_relayout", (changes) => {
    if (!Object.keys(changes).some((key) => key.includes("range"))) return;
    const ranges = [[...plot.layout.xaxis.range], [...plot.layout.yaxis.range]];
    changeView((view) => zoomTo(view, ranges));
  });
  const keys = {
    "+": () => zoomBy(ZOOM_STEP),
    "=": () => zoomBy(ZOOM_STEP),
    "-": () => zoomBy(1 / ZOOM_STEP),
    0: resetZoom,
    ArrowLeft: () => pan(-1, 0),
    ArrowRight: () => pan(1, 0),
    ArrowDown: () => pan(0, -1),
    ArrowUp: () => pan(0, 1),
  };
  document.addEventListener("keydown", (event) => {
    // The arrow keys scroll the page, unless the picture or one of its buttons has the focus.
    const isElsewhere = event.key.startsWith("Arrow") && !event.target.matches("#frame, #tools > button");
    if (!keys[event.key] || isElsewhere || event.target.matches("input, select")) return;
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys[event.key]();
  });
  addEventListener("resize", () => enqueue(() => element("frame").clientWidth !== shownView.frame.width && redraw()));
}

function setUpButtons() {
  const actions = {
    "#zoom-in": () => zoomBy(ZOOM_STEP),
    "#zoom-out": () => zoomBy(1 / ZOOM_STEP),
    "#reset": resetZoom,
    "#save": () => enqueue(savePicture),
    ".close": () => select(null),
    "[data-row]": ({ row }) => goTo(Number(row)),
    "[data-category]": ({ category }) => changeView(() => ({ only: state.only === Number(category) ? null : Number(category) })),
  };
  document.addEventListener("click", (event) => {
    for (const [selector, act] of Object.entries(actions)) {
      const target = event.target.closest(selector);
      if (!target) continue;
      event.preventDefault();
      act(target.dataset);
    }
  });
}
