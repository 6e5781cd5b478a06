// A reader's settings: what it has now, which of them are temporary, and a preview of a change.

/** @import { Remote } from "./remote.js" */
/** @import { Json, Param } from "./types.js" */
import { answer, changeTable } from "./answer.js";
import { command } from "./commands.js";
import { checkbox, confirm } from "./dialog.js";
import { button, el, isShown, morph, onEdit } from "./dom.js";
import { typedSettings } from "./draft.js";
import { fields, onSubmit } from "./fields.js";
import { clock, label, plain } from "./format.js";
import { saveSettings, trySettings } from "./settings-change.js";
import { isSame, itemsOf } from "./tree.js";
import { badge, empty, loading } from "./widgets.js";

const SAVE = "Save in the configuration, so that it outlasts a restart";

export class SettingsPanel {
  name = "Settings";
  #absent = el("div");
  #holder = el("div");
  #temporaryNote = el("p", { class: "muted" });
  #review = el("button", { class: "primary" }, "Review changes");
  #age = el("span");
  #outcome = el("div", { tabindex: -1 });
  #form = el(
    "form",
    { class: "padded form" },
    this.#holder,
    this.#temporaryNote,
    el("div", { class: "actions" }, this.#review),
  );
  // Asking pauses the reader's inventory, so it is not done on a timer.
  #footer = el(
    "footer",
    {},
    this.#age,
    button("Read again", () => this.#load(), { class: "quiet" }),
  );
  /** @type {Param[]} */
  #params = [];
  #inputs = fields([], {});
  /** The result of settings.get. @type {Json | undefined} */
  #current;
  #readAt = 0;
  #loadedChanges = -1;
  #turn = 0;
  #target;

  /** @param {Remote} target A reader */
  constructor(target) {
    this.#target = target;
    onEdit(this.#form, () => this.#draw());
    onSubmit(this.#form, () => this.#submit());
    const card = el("section", { class: "card" }, this.#absent, this.#form, this.#footer);
    this.element = el("div", { class: "stack" }, card, this.#outcome);
  }

  opened() {
    this.#loadedChanges = -1;
  }

  /** What the user has typed stays, unless the reader now has it or it is to be dropped. */
  async #load(dropsEdits = false) {
    const turn = ++this.#turn;
    const target = this.#target;
    this.#loadedChanges = target.changes;
    const [described, got] = await Promise.all([
      target.describe(),
      command(target.scope, "settings.get"),
    ]);
    if (turn !== this.#turn) return;
    if (!described.ok || !got.ok) {
      this.#current = undefined;
      this.#absent.replaceChildren(
        el("div", { class: "padded" }, answer(described.ok ? got : described)),
      );
      return this.#draw();
    }
    const isNewForm = !isSame(described.result.settings, this.#params);
    if (isNewForm) {
      this.#params = itemsOf(described.result.settings);
      this.#inputs = fields(this.#params, {});
      this.#holder.replaceChildren(this.#inputs.element);
    }
    for (const [key, field] of this.#inputs.all) {
      if (dropsEdits || !field.isEdited || isSame(field.value, got.result[key] ?? null))
        field.show(got.result[key]);
      const typed = typedSettings.get(target.name)?.get(key);
      if (isNewForm && typed !== undefined) field.type(typed);
    }
    this.#current = got.result;
    this.#readAt = Date.now();
    this.#absent.replaceChildren();
    this.#draw();
  }

  /** @returns {string[]} */
  get #temporary() {
    return itemsOf(this.#current?.temporary).map(plain);
  }

  get #edits() {
    const differs = (/** @type {[string, unknown]} */ [key, value]) =>
      plain(value) !== plain(this.#current?.[key]);
    const typed = Object.entries(this.#inputs.read()).filter(
      ([key]) => this.#inputs.all.get(key)?.isEdited,
    );
    return Object.fromEntries(typed.filter(differs));
  }

  /** @param {Json} settings */
  #table(settings) {
    return changeTable(
      Object.entries(settings).map(([key, after]) => {
        const unit = this.#params.find(({ name }) => name === key)?.unit;
        const before =
          plain(this.#current?.[key]) + (this.#temporary.includes(key) ? " (temporary)" : "");
        return { name: label(key) + (unit ? ` (${unit})` : ""), before, after };
      }),
    );
  }

  async #submit() {
    const edits = this.#edits;
    // With nothing typed, what there is to do is to save what was tried.
    const tried = this.#temporary.map((key) => [key, this.#current?.[key]]);
    const hasEdits = Object.keys(edits).length > 0;
    const settings = hasEdits ? edits : Object.fromEntries(tried);
    const lasting = checkbox(SAVE);
    lasting.input.checked = lasting.input.disabled = !hasEdits;
    const question = { title: `Change ${this.#target.name}?`, action: "Apply" };
    if (!(await confirm(question, this.#table(settings), lasting.element))) return;

    this.#outcome.replaceChildren(loading("Waiting for the answer…"));
    const note = await (lasting.input.checked ? saveSettings : trySettings)(this.#target, settings);
    await this.#load(!note.matches(".bad"));
    this.#outcome.replaceChildren(note);
    this.#outcome.focus();
  }

  #draw() {
    const { isOnline, isReadOnly } = this.#target;
    const temporary = this.#temporary;
    this.#form.hidden = !this.#current || !isOnline;
    this.#footer.hidden = !isOnline;
    this.#inputs.element.disabled = this.#review.hidden = isReadOnly;
    this.#review.disabled =
      !Object.keys(this.#edits).length &&
      !temporary.length &&
      !this.#form.querySelector(":invalid");
    const typed = new Map();
    for (const [key, { marks, control, isEdited }] of this.#inputs.all) {
      if (isEdited) typed.set(key, control.value);
      morph(
        marks,
        isEdited && badge(`reader has ${plain(this.#current?.[key])}`),
        temporary.includes(key) && badge("temporary", "warn"),
      );
    }
    if (this.#params.length) typedSettings.set(this.#target.name, typed);
    this.#temporaryNote.hidden = !temporary.length;
    morph(
      this.#temporaryNote,
      `Not saved: ${temporary.map(label).join(", ")}. When the gateway restarts, the reader gets ` +
        "the configuration's value. Where that has none, it may keep this one.",
    );
    morph(this.#age, this.#current && `As the reader had them at ${clock(this.#readAt)}.`);
  }

  update() {
    const target = this.#target;
    if (!isShown(this.element)) return;
    if (!target.isOnline) {
      this.#current = undefined;
      morph(this.#absent, empty(`${target.name} is not online`, "This loads once it is back."));
    } else if (this.#loadedChanges !== target.changes) {
      if (!this.#current) morph(this.#absent, loading(`Asking ${target.name}…`));
      this.#load();
    }
    this.#draw();
  }
}
