// The page's data. `packing.py` compresses its columns, and each is unpacked on first use.
"use strict";

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const unpacked = new Map();

function fromBase64(text) {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(text);
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = characters.charCodeAt(k);
  return bytes;
}

async function unpack({ block, type }) {
  const compressed = new Response(fromBase64(element("blocks").children[block].textContent));
  const contents = new Response(compressed.body.pipeThrough(new DecompressionStream("deflate")));
  if (type === "text") return contents.json();
  const Type = type === "float32" ? Float32Array : Float64Array;
  const planes = new Uint8Array(await contents.arrayBuffer());
  const bytes = new Uint8Array(planes.length);
  const width = Type.BYTES_PER_ELEMENT;
  for (let plane = 0, from = 0; plane < width; plane++) {
    for (let to = plane; to < bytes.length; to += width) bytes[to] = planes[from++];
  }
  return new Type(bytes.buffer);
}

/** Return a column, with a value for each node. On a large page, some end after the sample. */
function load(packed) {
  const key = `${packed.block} ${packed.type}`;
  if (!unpacked.has(key)) unpacked.set(key, unpack(packed));
  return unpacked.get(key);
}

/** The ids and the names of the nodes, which are loaded before anything is shown. */
const nodes = { ids: [], names: [] };

let lastTask = Promise.resolve();
let tasksPending = 0;

/** Run a task after all earlier ones, so that a slow one cannot undo a later one. */
function enqueue(task) {
  const count = (change) => document.querySelector("main").setAttribute("aria-busy", (tasksPending += change) > 0);
  count(1);
  lastTask = lastTask.then(task).catch(reportError).finally(() => count(-1));
}
