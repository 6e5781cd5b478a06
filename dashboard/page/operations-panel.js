// Picks one of the operations that `describe` lists.

/** @import { LiveReads } from "./live-reads.js" */
/** @import { RunContext } from "./operation-run.js" */
/** @import { Remote } from "./remote.js" */
/** @import { Json, Operation } from "./types.js" */
/** @import { Tab } from "./widgets.js" */
import { el } from "./dom.js";
import { operationForm } from "./operation-form.js";
import { describePanel } from "./remote.js";
import { empty } from "./widgets.js";

/**
 * @param {RunContext} context
 * @param {Operation[]} ops
 * @param {string} first
 * @param {() => Json} [values] To start each form with
 */
export function operationChooser(context, ops, first, values) {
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
    holder.replaceChildren(operationForm(context, op, values?.()));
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

/** @param {Remote} target @param {LiveReads} [reads] @returns {Tab} */
export function operationsPanel(target, reads) {
  let isLoaded = false;
  const panel = describePanel(target, ({ ops }) => {
    isLoaded = true;
    if (target.isReadOnly) return empty("This dashboard is read-only", "It runs no operations.");
    return operationChooser(
      { target, reads },
      ops,
      target.scope.reader ? "reader.info" : "gateway.info",
    );
  });
  panel.element.className = "card";
  return { name: "Operations", element: panel.element, opened: () => isLoaded || panel.load() };
}
