// The legend: a colour scale, or a button for each category, which isolates it.

/** Return the categories that have a node in the picture, and whether any node has no value. */
function legendEntries({ colouring, colours, hasPlace, x }) {
  const counts = colouring.categories.map(() => 0);
  let hasMissing = false;
  for (let row = 0; row < x.length; row++) {
    if (!hasPlace(row)) continue;
    if (!Number.isFinite(colours[row])) hasMissing = true;
    else if (counts.length) counts[colours[row]]++;
  }
  const entries = colouring.categories.map((name, k) => ({ name, k, colour: colouring.palette[k], count: counts[k] }));
  return { entries: entries.filter(({ count }) => count), hasMissing };
}

/** Format two limits with three digits, or with more if they are close together. */
function formatLimits(limits) {
  const extra = Math.floor(Math.log10(Math.max(...limits.map(Math.abs)) / span(limits)));
  if (!(extra > 0)) return limits.map((x) => formatNumber(Number(x.toPrecision(3))));
  return limits.map((x) => String(Number(x.toPrecision(Math.min(3 + extra, 15)))));
}

function addSwatch(parent, colour, name) {
  add(parent, "span", "", { class: "swatch" }).style.background = colour;
  parent.append(name);
}

function drawLegend(view) {
  const legend = element("legend");
  const { colouring } = view;
  // It is rebuilt only if its entries may have changed, so that a button keeps the focus.
  const key = String([state.colour, view.axes[0].family]);
  if (colouring && legend.dataset.key !== key) {
    legend.dataset.key = key;
    legend.replaceChildren();
    add(legend, "b", colouring.name);
    const { entries, hasMissing } = legendEntries(view);
    for (const { name, k, colour, count } of entries) {
      const title = `${counted(count, "node")}. Click to colour only these.`;
      addSwatch(add(legend, "button", "", { "data-category": k, title }), colour, name);
    }
    if (!colouring.categories.length) {
      const [low, high] = formatLimits(colouring.limits.map((x) => (colouring.logarithmic ? 10 ** x : x)));
      add(legend, "span", low);
      add(legend, "span", "", { class: "scale" }).style.background = `linear-gradient(to right, ${colouring.scale})`;
      add(legend, "span", `${high}${colouring.logarithmic ? ", on a log scale" : ""}`);
    }
    if (hasMissing) addSwatch(add(legend, "span"), data.noValue, "no value");
  }
  for (const button of legend.querySelectorAll("button")) {
    button.setAttribute("aria-pressed", Number(button.dataset.category) === state.only);
  }
}
