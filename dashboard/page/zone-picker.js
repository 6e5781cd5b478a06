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

/** @param {string[]} path @param {FormContext} context @returns {Part} */
export function zonePicker(path, { draft, changed, antennaPorts, isLocal }) {
  const zone = path[path.length - 1];
  const rows = el("div");
  const search = searchBox(`Find a reader for ${zone}`);
  const element = el("fieldset", { class: "zone" }, el("legend", {}, zone), search, rows);
  const ticked = () => itemsOf(draft.valueAt(path)).map(plain);
  let drawnLayout = "";

  /** @param {string} value @param {string} text */
  function box(value, text) {
    const input = el("input", { type: "checkbox", value, "aria-label": `${value} in ${zone}` });
    return el("label", { class: "check" }, input, text);
  }

  /** Not every reader tells its ports. @param {string} reader */
  function portCountOf(reader) {
    const named = ticked()
      .filter((entry) => entry.startsWith(`${reader}:`))
      .map((entry) => entry.split(":")[1]);
    const inUse = itemsOf(draft.valueAt(["readers", reader, "settings", "antennas"]));
    const known = [...named, ...inUse].map((antenna) => Number(antenna) || 0);
    return Math.min(Math.max(antennaPorts().get(reader) || USUAL_PORTS, ...known), MAX_PORTS);
  }

  /** @param {{reader: string, count: number}} shown */
  function row({ reader, count }) {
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

  /** The readers to choose from. It also decides whether they must be searched for. */
  function offered() {
    const sought = search.value.trim().toLowerCase();
    if (!sought && antennaPorts().size > MAX_OFFERED) {
      search.hidden = false;
      return [];
    }
    const names = [
      ...new Set([...antennaPorts().keys(), ...keysOf(draft.valueAt(["readers"]))]),
    ].filter((name) => name !== "*" && !draft.isDeleted(["readers", name]));
    search.hidden = !sought && names.length <= MAX_OFFERED;
    if (!sought) return search.hidden ? names : [];
    return names
      .filter((name) => name.toLowerCase().includes(sought))
      .sort(byName)
      .slice(0, MAX_OFFERED);
  }

  function update() {
    const entries = new Set(ticked());
    const readers = new Set([...offered(), ...[...entries].map((entry) => entry.split(":")[0])]);
    const shown = [...readers]
      .sort(byName)
      .map((reader) => ({ reader, count: portCountOf(reader) }));
    // Each health message updates every zone, and there may be a thousand.
    const layout = JSON.stringify([shown, search.hidden]);
    if (layout !== drawnLayout) {
      const hasNone = !shown.length && search.hidden;
      morph(
        rows,
        ...shown.map(row),
        hasNone && el("p", { class: "muted" }, "There is no reader yet."),
      );
      drawnLayout = layout;
    }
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
