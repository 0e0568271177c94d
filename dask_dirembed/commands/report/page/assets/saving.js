// Save the picture as a PNG file, with a title and a legend of its own.

const SAVED_WIDTH = 900;
const LEGEND_LINE = 20;
const LEGEND_COLUMN = 225;
const TITLE_HEIGHT = 64;

/** Return empty traces whose only purpose is to have entries in Plotly's legend, or a colour bar. */
function legendTraces(view) {
  const { colouring } = view;
  if (!colouring) return [];
  const empty = { x: [null], y: [null], mode: "markers" };
  if (!colouring.categories.length) {
    const colorbar = { title: { text: forPlotly(colouring.title), side: "right" }, thickness: 12, len: 0.8, exponentformat: "e" };
    return [{ ...empty, showlegend: false, marker: { ...colourStyle(view, []), color: colouring.limits, colorbar, showscale: true } }];
  }
  const { entries, hasMissing } = legendEntries(view);
  const shown = entries.filter(({ k }) => state.only === null || k === state.only);
  if (hasMissing || state.only !== null) shown.push({ name: state.only === null ? "no value" : "all others", colour: data.noValue });
  const perColumn = Math.floor(view.frame.up / LEGEND_LINE) - 2;
  return shown.map(({ name, colour }, k) => {
    const column = Math.floor(k / perColumn);
    return { ...empty, name: forPlotly(clip(name, 24)), marker: { color: colour, size: 10 }, legend: `legend${column ? column + 1 : ""}` };
  });
}

/** The rings are not part of Plotly's picture, so the chosen node gets a label with an arrow. */
function chosenAnnotations(view) {
  if (state.node === null || !view.isInside(state.node)) return [];
  const text = forPlotly(clip(nodes.names[state.node], 30));
  const style = { ax: 0, ay: -30, arrowcolor: "#c01674", bgcolor: "#c01674", font: { color: "white" } };
  return [{ x: view.xAt(state.node), y: view.yAt(state.node), text, ...style }];
}

async function savePicture() {
  const { data: traces, layout } = element("plot");
  const { frame, colouring } = shownView;
  const extra = legendTraces(shownView);
  const columns = [...new Set(extra.map((trace) => trace.legend).filter(Boolean))];
  const right = columns.length * LEGEND_COLUMN || 110;
  const legends = columns.map((name, k) => {
    const title = { text: k ? " " : forPlotly(clip(colouring.name, 24)) };
    return [name, { x: 1 + (10 + k * LEGEND_COLUMN) / frame.across, y: 1, yanchor: "top", title }];
  });
  const heading = `<b>${forPlotly(clip(document.querySelector("h1").textContent, 50))}</b><br>${forPlotly(element("headline").textContent)}`;
  const saved = {
    ...layout,
    ...Object.fromEntries(legends),
    showlegend: columns.length > 0,
    annotations: [...layout.annotations, ...chosenAnnotations(shownView)],
    title: { text: heading, font: { size: 14 }, x: 0, xref: "paper", y: 1, yanchor: "top", pad: { t: 24, l: 4 } },
    margin: { ...layout.margin, t: TITLE_HEIGHT, r: right },
    width: frame.width - frame.margin.r + right,
    height: frame.height - frame.margin.t + TITLE_HEIGHT,
  };
  const figure = { data: [...traces.map((trace) => ({ ...trace, showlegend: false })), ...extra], layout: saved };
  const scale = Math.max(2, (2 * SAVED_WIDTH) / saved.width);
  const href = await Plotly.toImage(figure, { format: "png", width: saved.width, height: saved.height, scale });
  Object.assign(document.createElement("a"), { href, download: `${document.querySelector("h1").textContent}.png` }).click();
}
