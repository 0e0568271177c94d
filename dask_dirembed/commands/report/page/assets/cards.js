// The sections beside and below the picture: lists of nodes, warnings, and charts about the run.

function addCard(parent, id, title) {
  const card = add(parent, "section", "", { class: "card", id });
  add(card, "h2", title);
  return card;
}

function drawCards() {
  addParagraphs(element("story"), data.story);
  if (data.warnings.length) {
    addParagraphs(addCard(element("cards"), "warnings", "Warnings"), data.warnings.map((text) => [text]));
  }
  for (const { id, title, paragraphs, table, note } of data.cards) {
    if (!paragraphs.length && !table?.rows.length) continue;
    const card = addCard(element("cards"), id, title);
    addParagraphs(card, paragraphs);
    if (table?.rows.length) addTable(card, table);
    if (note) add(card, "p", note, { class: "quiet" });
  }
  addTable(addCard(element("run"), "facts", "The run"), { header: [], rows: data.facts.map((cells) => cells.map((x) => [x])) });
}

const titled = (text, more) => ({ title: { text, standoff: 10, font: FONT }, ...more });
const wholeSteps = (last) => (last < 10 ? { dtick: 1 } : {});

/** For each kind of chart, a function that returns its title, traces and two axes. */
const CHARTS = {
  spectrum({ eigenvalues, used }) {
    const color = eigenvalues.map((_, k) => (k < used ? ONE_COLOUR : data.noValue));
    const bars = { type: "bar", x: eigenvalues.map((_, k) => k + 1), y: eigenvalues.map((value) => 1 - value), marker: { color } };
    return ["Spectrum", [bars], titled("coordinate", wholeSteps(eigenvalues.length)), titled("1 − eigenvalue")];
  },
  convergence({ history }) {
    const x = history.map((step) => step.iteration);
    const curve = (name, line) => ({ name, x, y: history.map((step) => step[name]), line, mode: x.length > 9 ? "lines" : "lines+markers" });
    const curves = [curve("residual", { color: ONE_COLOUR }), curve("target", { color: "#70757d", dash: "dot" })];
    return ["Convergence", curves, titled("iteration", wholeSteps(x.at(-1))), titled("worst residual", { type: "log", dtick: 2 })];
  },
  stages({ seconds }) {
    const bars = { type: "bar", orientation: "h", x: Object.values(seconds), y: Object.keys(seconds), marker: { color: ONE_COLOUR } };
    return ["Stage times", [bars], titled("seconds"), { autorange: "reversed", ticklabelstandoff: 6 }];
  },
};

function drawCharts() {
  const style = { automargin: true, fixedrange: true, gridcolor: "#eef0f3", zeroline: false, exponentformat: "e" };
  const charts = data.charts.map((chart) => {
    const [title, ...rest] = CHARTS[chart.kind](chart);
    return [add(addCard(element("run"), chart.kind, title), "div", "", { class: "chart" }), ...rest];
  });
  for (const [holder, traces, xaxis, yaxis] of charts) {
    const layout = {
      ...{ font: FONT, margin: { l: 72, r: 10, t: 24, b: 44 }, showlegend: traces.length > 1 },
      legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
      xaxis: { ...style, ...xaxis },
      yaxis: { ...style, ...yaxis },
    };
    Plotly.newPlot(holder, traces, layout, { responsive: true, displayModeBar: false });
  }
}
