// A gateway's configuration, and patches to it. It is asked for with config.get, which comes in
// pages, because the retained topic leaves out a configuration that is too large for one message.

/** @import { Remote } from "./remote.js" */
/** @import { Json, Param } from "./types.js" */
/** @import { Tab } from "./widgets.js" */
import { answer, changeTable } from "./answer.js";
import { command } from "./commands.js";
import { confirm } from "./dialog.js";
import { el } from "./dom.js";
import { fields, onSubmit } from "./fields.js";
import { plain } from "./format.js";
import { askingPanel } from "./remote.js";
import { card, loading } from "./widgets.js";

/** @type {Param} */
const PATCH = {
  name: "patch",
  type: "any",
  required: true,
  help: "Objects merge, and null deletes. A change that does not work is rolled back",
  default: '{"reports": {"mode": "unique"}}',
};

/**
 * The values at the ends of a tree, by dotted path.
 * @param {any} value
 * @returns {[string, unknown][]}
 */
function leaves(value, path = "") {
  const isBranch = value?.constructor === Object && Object.keys(value).length > 0;
  if (!isBranch) return [[path, value]];
  return Object.entries(value).flatMap(([key, item]) =>
    leaves(item, path ? `${path}.${key}` : key),
  );
}

/**
 * @param {Json} before
 * @param {Json} trial The result of a dry run
 */
function changesOf(before, trial) {
  const [old, fresh] = [before, trial.config].map((config) => new Map(leaves(config)));
  // A new secret looks like the old one, and shows only among the changed keys.
  return [...new Set([...old.keys(), ...fresh.keys()])]
    .map((name) => ({ name, before: old.get(name), after: fresh.get(name) }))
    .filter(
      (one) => plain(one.before) !== plain(one.after) || trial.changed_keys?.includes(one.name),
    );
}

/**
 * @param {Remote} target
 * @param {Json} shown The result of config.get
 * @param {HTMLElement} outcome
 * @param {() => Promise<void>} reload
 */
function patchForm(target, shown, outcome, reload) {
  const inputs = fields([PATCH], {});
  const form = el(
    "form",
    { class: "padded form" },
    inputs.element,
    el("div", { class: "actions" }, el("button", { class: "primary" }, "Review changes")),
  );
  onSubmit(form, async () => {
    const args = { ...inputs.read(), if_revision: shown.revision };
    const trial = await command(target.scope, "config.patch", { ...args, dry_run: true });
    if (!trial.ok || !trial.result.changed) {
      return outcome.replaceChildren(
        answer(trial.ok ? { ok: true, result: {} } : trial, "That changes nothing"),
      );
    }
    outcome.replaceChildren();
    const question = { title: `Change ${target.name}?`, action: "Apply" };
    if (!(await confirm(question, changeTable(changesOf(shown.config, trial.result))))) return;
    outcome.replaceChildren(loading("Trying the change…"));
    const reply = await command(target.scope, "config.patch", args);
    const isOnTrial = reply.ok && reply.result.trial;
    if (reply.ok && !isOnTrial) await reload();
    outcome.replaceChildren(
      answer(reply, isOnTrial ? "On trial; the outcome comes as an event" : "Applied"),
    );
  });
  return form;
}

/** @param {Json} shown */
function inForce({ revision, remote_keys, config }) {
  return card(
    `In force: revision ${revision}`,
    el(
      "div",
      { class: "padded form" },
      el(
        "p",
        { class: "muted" },
        remote_keys?.length
          ? `Set remotely: ${plain(remote_keys)}`
          : "All of it comes from the gateway's own file.",
      ),
      el("pre", { class: "config", tabindex: 0 }, JSON.stringify(config, undefined, 2)),
    ),
  );
}

/** @param {Remote} target @returns {Tab} */
export function configPanel(target) {
  const outcome = el("div");
  const panel = askingPanel(target, [() => command(target.scope, "config.get")], (shown) => {
    if (target.isReadOnly) return inForce(shown);
    const change = card("Change it", patchForm(target, shown, outcome, reload));
    return el(
      "div",
      { class: "pair top" },
      inForce(shown),
      el("div", { class: "stack" }, change, outcome),
    );
  });

  /** @returns {Promise<void>} */
  function reload() {
    outcome.replaceChildren();
    return panel.load();
  }

  return { name: "Configuration", element: panel.element, opened: reload };
}
