// Picks one of the operations that `describe` lists.

/** @import { Remote } from "./remote.js" */
/** @import { Json, Operation } from "./types.js" */
/** @import { Tab } from "./widgets.js" */
import { showDialog } from "./dialog.js";
import { el } from "./dom.js";
import { operationForm } from "./operation-form.js";
import { askingPanel } from "./remote.js";
import { empty } from "./widgets.js";

/**
 * @param {Remote} target
 * @param {Operation[]} ops
 * @param {string} first
 * @param {Json} [values]
 */
function chooser(target, ops, first, values) {
  if (!ops.length) return empty("Not with this reader", "Its driver has no such operation.");
  const groups = [...new Set(ops.map(({ name }) => name.split(".")[0]))];
  const select = el(
    "select",
    { name: "operation" },
    ...groups.map((group) =>
      el(
        "optgroup",
        { label: group },
        ...ops
          .filter(({ name }) => name.split(".")[0] === group)
          .map(({ name }) => el("option", { selected: name === first }, name)),
      ),
    ),
  );
  const holder = el("div");

  function show() {
    const op = ops.find(({ name }) => name === select.value) ?? ops[0];
    holder.replaceChildren(operationForm(target, op, values));
  }

  select.addEventListener("change", show);
  show();
  return el(
    "div",
    {},
    el("label", { class: "field chooser" }, el("span", { class: "name" }, "Operation"), select),
    holder,
  );
}

/** @param {Remote} target @returns {Tab} */
export function operationsPanel(target) {
  let isLoaded = false;
  const panel = askingPanel(target, [target.describe], ({ ops }) => {
    isLoaded = true;
    if (target.isReadOnly) return empty("This dashboard is read-only", "It runs no operations.");
    return chooser(target, ops, target.scope.reader ? "reader.info" : "gateway.info");
  });
  panel.element.className = "card";
  return { name: "Operations", element: panel.element, opened: () => isLoaded || panel.load() };
}

/**
 * The operations on one tag, in a dialog.
 * @param {Remote} target
 * @param {string} first
 * @param {{epc: string, tid?: string}} tag
 */
export function showTagOperations(target, first, tag) {
  const panel = askingPanel(target, [target.describe], (description) => {
    /** @type {Operation[]} */
    const ops = description.ops;
    return chooser(
      target,
      ops.filter(({ name }) => name.startsWith("tag.")),
      first,
      tag,
    );
  });
  showDialog(`Tag ${tag.epc}`, panel.element);
  panel.load();
}
