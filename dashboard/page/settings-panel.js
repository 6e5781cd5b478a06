// A reader's settings: what it has now, a preview of the change, and its answer.

/** @import { Remote } from "./remote.js" */
/** @import { Json, Param } from "./types.js" */
/** @import { Tab } from "./widgets.js" */
import { answer, changeTable } from "./answer.js";
import { command } from "./commands.js";
import { checkbox, confirm } from "./dialog.js";
import { el } from "./dom.js";
import { fields, onSubmit } from "./fields.js";
import { label, plain } from "./format.js";
import { askingPanel } from "./remote.js";
import { loading } from "./widgets.js";

const FREQUENCY_KEYS = ["frequency_min_khz", "frequency_max_khz", "frequency_step_khz"];

/**
 * A new region brings its own frequencies, so limits that were saved for the old one are deleted.
 * Gateways of earlier versions do not do that themselves.
 * @param {Json} settings
 */
function asPatch(settings) {
  if (settings.region === undefined) return settings;
  return { ...Object.fromEntries(FREQUENCY_KEYS.map((key) => [key, null])), ...settings };
}

/** @param {unknown} keys */
function temporaryNote(keys) {
  if (!Array.isArray(keys)) return false;
  const names = keys.map((key) => label(plain(key))).join(", ");
  return el("p", { class: "muted" }, `Not saved, and lost when the gateway restarts: ${names}`);
}

/**
 * Returns whether the reader took them, and what to tell the user.
 * @param {Remote} target
 * @param {Json} settings
 * @param {boolean} lasting
 */
async function apply({ scope }, settings, lasting) {
  const reply = await command(scope, "settings.set", settings);
  if (!reply.ok || !lasting) {
    const notes = [answer(reply, "The reader took the change, until the gateway restarts")];
    return { taken: reply.ok, notes };
  }
  const patch = { readers: { [String(scope.reader)]: { settings: asPatch(settings) } } };
  const kept = await command({ gateway: scope.gateway }, "config.patch", { patch });
  const notes = [
    answer(reply, `The reader took the change${kept.ok ? "" : ", but it was not saved"}`),
    answer(kept, "Saved in the gateway's configuration"),
  ];
  return { taken: true, notes };
}

/**
 * @param {Remote} target
 * @param {Param[]} params
 * @param {Json} current
 * @param {HTMLElement} outcome
 * @param {() => Promise<void>} reload
 */
function settingsForm(target, params, current, outcome, reload) {
  const inputs = fields(params, current);
  const review = el("button", { class: "primary", disabled: true }, "Review changes");
  const form = el(
    "form",
    { class: "padded form" },
    inputs.element,
    temporaryNote(current.temporary),
    !target.isReadOnly && el("div", { class: "actions" }, review),
  );
  inputs.element.disabled = target.isReadOnly;

  const changes = () =>
    Object.entries(inputs.read()).filter(([key, value]) => plain(value) !== plain(current[key]));

  for (const type of ["input", "change"]) {
    form.addEventListener(type, () => {
      review.disabled = !changes().length && !form.querySelector(":invalid");
    });
  }
  onSubmit(form, async () => {
    const lasting = checkbox("Save in the configuration, so that it outlasts a restart");
    const table = changeTable(
      changes().map(([key, after]) => {
        const unit = params.find(({ name }) => name === key)?.unit;
        return { name: label(key) + (unit ? ` (${unit})` : ""), before: current[key], after };
      }),
    );
    const question = { title: `Change ${target.name}?`, action: "Apply" };
    if (!(await confirm(question, table, lasting.element))) return;
    outcome.replaceChildren(loading("Waiting for the answer…"));
    const { taken, notes } = await apply(
      target,
      Object.fromEntries(changes()),
      lasting.input.checked,
    );
    if (taken) await reload();
    outcome.replaceChildren(...notes);
    outcome.scrollIntoView({ block: "nearest" });
  });
  return form;
}

/** @param {Remote} target @returns {Tab} */
export function settingsPanel(target) {
  const outcome = el("div", { class: "stack" });
  const panel = askingPanel(
    target,
    [target.describe, () => command(target.scope, "settings.get")],
    ({ settings }, current) => settingsForm(target, settings, current, outcome, reload),
  );
  panel.element.className = "card";

  /** @returns {Promise<void>} */
  function reload() {
    outcome.replaceChildren();
    return panel.load();
  }

  const element = el("div", { class: "stack" }, panel.element, outcome);
  return { name: "Settings", element, opened: reload };
}
