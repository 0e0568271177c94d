// Numbers, names and sentences. A user's text reaches the page only as text, never as markup.

const INK = "#16181d";
const FONT = { family: "system-ui, sans-serif", size: 12, color: INK };
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const FOUR_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 4 });

function formatNumber(x) {
  const size = Math.abs(x);
  if (size >= 1e15 || (size > 0 && size < 1e-4)) return Number(x.toPrecision(4)).toExponential();
  return (size >= 1000 ? WHOLE : FOUR_DIGITS).format(x || 0);
}

function formatValue(value) {
  if (value === null || Number.isNaN(value)) return "no value";
  return typeof value === "number" ? formatNumber(value) : value;
}

const counted = (count, noun) => `${formatNumber(count)} ${noun}${count === 1 ? "" : "s"}`;
const clip = (text, most) => (text.length > most ? text.slice(0, most - 1) + "…" : text);
// Plotly reads tags in its labels.
const forPlotly = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function nameAndId(row) {
  const [name, id] = [nodes.names[row], nodes.ids[row]];
  return name === id ? name : `${name} (${id})`;
}

function add(parent, tag, text = "", attributes = {}) {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  return child;
}

const isLink = (part) => part?.node !== undefined;

/** Append a `Text` of `content.py`. With `isProse`, its flags and column names are set as code. */
function addText(parent, parts, isProse = false) {
  for (const part of parts) {
    if (isLink(part)) {
      const href = `#${new URLSearchParams({ node: nodes.ids[part.node] })}`;
      add(parent, "a", clip(nodes.names[part.node], 36), { href, title: clip(nameAndId(part.node), 200), "data-row": part.node });
    } else if (isProse && typeof part === "string") {
      const pieces = part.split(/(`[^`]+`|--[a-z][a-z-]+)/);
      pieces.forEach((piece, k) => (k % 2 ? add(parent, "code", piece.replaceAll("`", "")) : parent.append(piece)));
    } else {
      parent.append(formatValue(part));
    }
  }
}

function addParagraphs(parent, texts) {
  for (const parts of texts) addText(add(parent, "p"), parts, true);
}

function addTable(parent, { header, rows }) {
  const table = add(parent, "table");
  if (header.length) {
    const line = add(table, "tr");
    for (const name of header) add(line, "th", name);
  }
  for (const cells of rows) {
    const line = add(table, "tr");
    for (const parts of cells) addText(add(line, "td"), parts);
  }
  return table;
}

const rowsNamedIn = (texts) => texts.flat().filter(isLink).map((part) => part.node);
