// Find nodes by id or name, and list the matches to choose from.

const MAX_MATCHES_LISTED = 100;
const PAUSE_MILLISECONDS = 700;
const [EXACT, OTHER_CASE, AT_THE_START, AT_A_WORD, INSIDE, NO_MATCH] = Array(6).keys();

let lowerCase = null;
let matches = [];
let highlighted = 0;
let pause = null;

function qualityOfMatch(text, lower, query, lowerQuery, words) {
  const at = lower.indexOf(lowerQuery);
  if (at < 0) return words.length > 1 && words.every((word) => lower.includes(word)) ? INSIDE : NO_MATCH;
  if (lower.length === lowerQuery.length) return text === query ? EXACT : OTHER_CASE;
  if (at === 0) return AT_THE_START;
  return /[\p{L}\p{N}]/u.test(lower[at - 1]) ? INSIDE : AT_A_WORD;
}

/** Return the rows that match, for each quality of match. */
function findMatches(query) {
  const fold = (text) => text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase(); // without accents
  const columns = [...new Set([nodes.ids, nodes.names])];
  lowerCase ??= columns.map((texts) => texts.map(fold));
  const lowerQuery = fold(query);
  const words = lowerQuery.split(/\s+/);
  const found = [[], [], [], [], []];
  for (let row = 0; row < nodes.ids.length; row++) {
    let quality = NO_MATCH;
    for (let k = 0; k < columns.length; k++) {
      quality = Math.min(quality, qualityOfMatch(columns[k][row], lowerCase[k][row], query, lowerQuery, words));
    }
    found[quality]?.push(row);
  }
  return found;
}

/** Return the first rows to list: better matches first, and among those the shorter names. */
function bestMatches(found) {
  const best = [];
  for (const rows of found) {
    if (best.length >= MAX_MATCHES_LISTED) break;
    best.push(...rows.sort((a, b) => nodes.names[a].length - nodes.names[b].length).slice(0, MAX_MATCHES_LISTED - best.length));
  }
  return best;
}

function matchesInWords(query, count) {
  if (!query) return "";
  if (!count && nodes.ids.length < data.total) return `No match. ${coverageInWords()}. Write it with --mark to add one.`;
  if (!count) return `No node matches ${query}.`;
  const listed = count > MAX_MATCHES_LISTED ? `, of which the first ${MAX_MATCHES_LISTED} are listed` : "";
  return `${counted(count, "node")} ${count === 1 ? "matches" : "match"}${listed}.`;
}

function showMatches(isOpen) {
  const list = element("matches");
  list.hidden = !isOpen || !matches.length;
  element("search").setAttribute("aria-expanded", !list.hidden);
  element("search").setAttribute("aria-activedescendant", list.hidden ? "" : `match-${highlighted}`);
  [...list.children].forEach((option, k) => option.setAttribute("aria-selected", k === highlighted));
  if (!list.hidden) list.children[highlighted].scrollIntoView({ block: "nearest" });
}

function search() {
  const typed = element("search").value;
  const query = nodes.ids.includes(typed) ? typed : typed.trim();
  const found = query ? findMatches(query) : [];
  [matches, highlighted] = [bestMatches(found), 0];
  const summary = matchesInWords(query, found.reduce((sum, rows) => sum + rows.length, 0));
  Object.assign(element("found"), { textContent: summary, title: summary });
  element("matches").replaceChildren();
  matches.forEach((row, k) => add(element("matches"), "li", clip(nameAndId(row), 120), { role: "option", id: `match-${k}` }));
  showMatches(true);
  // A node with exactly this name is chosen at once. The picture moves only when the typing pauses.
  clearTimeout(pause);
  const exact = found[EXACT]?.length ? found[EXACT] : found[OTHER_CASE];
  if (exact?.length !== 1) return;
  select(exact[0]);
  pause = setTimeout(() => state.node === exact[0] && !shownView.isInside(exact[0]) && goTo(exact[0]), PAUSE_MILLISECONDS);
}

function chooseMatch(k) {
  if (k >= matches.length) return;
  showMatches(false);
  goTo(matches[k]);
}

function setUpSearch() {
  const [input, list] = [element("search"), element("matches")];
  const move = (step) => {
    if (!list.hidden) highlighted = (highlighted + step + matches.length) % matches.length;
    showMatches(true);
  };
  const keys = { ArrowDown: () => move(1), ArrowUp: () => move(-1), Enter: () => chooseMatch(highlighted), Escape: () => showMatches(false) };
  input.addEventListener("input", search);
  input.addEventListener("click", () => showMatches(true));
  input.addEventListener("blur", () => showMatches(false));
  input.addEventListener("keydown", (event) => {
    if (!keys[event.key]) return;
    event.preventDefault();
    keys[event.key]();
  });
  list.addEventListener("mousedown", (event) => event.preventDefault()); // so that the input keeps the focus
  list.addEventListener("click", ({ target }) => target.matches("li") && chooseMatch([...list.children].indexOf(target)));
  if (input.value) search();
}
