// A zone of presence, as a box to tick for each antenna.

/** @import { FormContext, Part } from "./config-form.js" */
import { el, morph } from "./dom.js";
import { byName, plain } from "./format.js";
import { itemsOf, keysOf } from "./tree.js";
import { searchBox } from "./widgets.js";

const USUAL_PORTS = 4;
const MAX_PORTS = 32;
/** With more readers, a zone shows its own and those that are searched for. */
const MAX_OFFERED = 16;

/**
 * Not every reader tells its ports.
 * @param {string} reader @param {string[]} ticked @param {FormContext} context
 */
function portCountOf(reader, ticked, { draft, antennaPorts }) {
  const named = ticked
    .filter((entry) => entry.startsWith(`${reader}:`))
    .map((entry) => entry.split(":")[1]);
  const inUse = itemsOf(draft.valueAt(["readers", reader, "settings", "antennas"]));
  const known = [...named, ...inUse].map((antenna) => Number(antenna) || 0);
  return Math.min(Math.max(antennaPorts().get(reader) || USUAL_PORTS, ...known), MAX_PORTS);
}

/** The readers to choose from. @param {string} sought In lower case @param {FormContext} context */
function offerOf(sought, { draft, antennaPorts }) {
  if (!sought && antennaPorts().size > MAX_OFFERED) return { names: [], needsSearch: true };
  const known = new Set([...antennaPorts().keys(), ...keysOf(draft.valueAt(["readers"]))]);
  const all = [...known].filter((name) => name !== "*" && !draft.isDeleted(["readers", name]));
  if (all.length <= MAX_OFFERED) return { names: all, needsSearch: false };
  const found = all.filter((name) => sought && name.toLowerCase().includes(sought));
  return { names: found.sort(byName).slice(0, MAX_OFFERED), needsSearch: true };
}

/** @param {string} zone @param {string} reader @param {number} count Of its ports */
function row(zone, reader, count) {
  /** @param {string} value @param {string} text */
  function box(value, text) {
    const input = el("input", { type: "checkbox", value, "aria-label": `${value} in ${zone}` });
    return el("label", { class: "check" }, input, text);
  }

  const numbers = Array.from({ length: count }, (_, index) => String(index + 1));
  return el(
    "div",
    { class: "antennas" },
    el("span", {}, reader),
    el(
      "div",
      {},
      box(reader, "all"),
      ...numbers.map((antenna) => box(`${reader}:${antenna}`, antenna)),
    ),
  );
}

/** @param {string[]} path @param {FormContext} context @returns {Part} */
export function zonePicker(path, context) {
  const { draft, changed, isLocal } = context;
  const zone = path[path.length - 1];
  const rows = el("div");
  const search = searchBox(`Find a reader for ${zone}`);
  const element = el("fieldset", { class: "zone" }, el("legend", {}, zone), search, rows);
  let drawnLayout = "";

  function update() {
    const ticked = itemsOf(draft.valueAt(path)).map(plain);
    const { names, needsSearch } = offerOf(search.value.trim().toLowerCase(), context);
    const readers = [...new Set([...names, ...ticked.map((entry) => entry.split(":")[0])])].sort(
      byName,
    );
    const counts = readers.map((reader) => portCountOf(reader, ticked, context));
    // Each health message updates every zone, and there may be a thousand.
    const layout = JSON.stringify([readers, counts, needsSearch]);
    if (layout !== drawnLayout) {
      drawnLayout = layout;
      search.hidden = !needsSearch;
      morph(
        rows,
        ...readers.map((reader, index) => row(zone, reader, counts[index])),
        !readers.length && !needsSearch && el("p", { class: "muted" }, "There is no reader yet."),
      );
    }
    const entries = new Set(ticked);
    for (const input of rows.querySelectorAll("input")) input.checked = entries.has(input.value);
    element.disabled = isLocal(path);
  }

  search.addEventListener("input", update);
  rows.addEventListener("change", () => {
    const entries = [...rows.querySelectorAll("input")]
      .filter((one) => one.checked)
      .map((one) => one.value);
    draft.set(path, entries.length ? entries : undefined);
    changed();
  });
  return { element, update };
}
