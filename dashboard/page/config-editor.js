// The forms beside the JSON box, both on one draft, and the button that sends it for review.

/** @import { FormContext, Part } from "./config-form.js" */
/** @import { Draft } from "./draft.js" */
/** @import { Gateway, Param, Reply } from "./types.js" */
import { answer } from "./answer.js";
import { command, request } from "./commands.js";
import { configForm } from "./config-form.js";
import { button, el, onEdit } from "./dom.js";
import { onSubmit } from "./fields.js";
import { describeJsonError } from "./json-text.js";
import { recordsOf } from "./tree.js";
import { card, loading } from "./widgets.js";

const SCHEMA_TIMEOUT_MS = 5000;
const READ_DELAY_MS = 200;

/**
 * The keys of that gateway's version; where it cannot say, those of the dashboard's.
 * @param {Gateway | undefined} gateway
 * @returns {Promise<Reply>}
 */
async function loadSchema(gateway) {
  const options = { timeout_ms: SCHEMA_TIMEOUT_MS };
  const reply =
    gateway && (await command({ gateway: gateway.gateway }, "config.schema", {}, options));
  return reply?.ok ? reply : request("api/schema");
}

/** The most antenna ports that a reader of each name has. @param {Gateway[]} gateways */
function antennaPortsOf(gateways) {
  /** @type {Map<string, number>} */
  const ports = new Map();
  for (const [name, reader] of gateways.flatMap(({ readers }) => Object.entries(readers))) {
    ports.set(name, Math.max(ports.get(name) ?? 0, Number(reader.antenna_ports) || 0));
  }
  return ports;
}

/**
 * @typedef {object} EditorOptions
 * @property {string} formTitle
 * @property {string} name Of the JSON box
 * @property {string} title Of the JSON box
 * @property {string} help
 * @property {(lines: Record<string, number>) => Promise<unknown>} review
 * @property {Partial<FormContext>} [context]
 * @property {HTMLElement} [beside] Shown under the JSON box
 */

export class ConfigEditor {
  /** For what came of the last review. */
  outcome = el("div");
  reviewButton = el("button", { class: "primary" }, "Review changes");
  #discard = button("Discard", () => {
    this.draft.reset();
    this.outcome.replaceChildren();
    this.reviewButton.focus();
    this.refresh();
  });
  #forms = el("fieldset", { class: "padded" }, loading("Loading the keys…"));
  #problem = el("span", { class: "remark bad", "aria-live": "polite" });
  #box;
  #boxCard;
  /** @type {Part | undefined} */
  #form;
  /** @type {Map<string, number>} */
  #antennaPorts = new Map();
  #hasAskedSchema = false;
  #isReadOnly = true;
  #isReviewing = false;
  #timer = 0;
  /** @type {FormContext} */
  #context;

  /** @param {Draft} draft @param {EditorOptions} options */
  constructor(draft, { formTitle, name, title, help, review, context, beside }) {
    this.draft = draft;
    this.#context = {
      draft,
      changed: () => this.refresh(),
      sourceOf: () => "",
      isLocal: () => false,
      namesAt: ([block]) => (block === "readers" ? [...this.#antennaPorts.keys()] : []),
      antennaPorts: () => this.#antennaPorts,
      ...context,
    };
    const placeholder = '{"reports": {"mode": "unique"}}';
    this.#box = el("textarea", {
      name,
      rows: 9,
      spellcheck: "false",
      placeholder,
      "aria-label": title,
    });
    onEdit(this.#box, () => this.#takeText());
    this.#boxCard = card(
      title,
      el(
        "div",
        { class: "padded form" },
        el(
          "div",
          { class: "field" },
          this.#box,
          this.#problem,
          el("span", { class: "help" }, help),
        ),
        el("div", { class: "actions review" }, this.reviewButton, this.#discard),
        this.outcome,
      ),
    );
    this.element = el(
      "form",
      { class: "pair top editor", novalidate: true },
      card(formTitle, this.#forms),
      el("div", { class: "stack beside" }, this.#boxCard, beside),
    );
    onSubmit(this.element, async () => {
      clearTimeout(this.#timer);
      const lines = await draft.readText();
      this.refresh();
      if (draft.error) this.outcome.replaceChildren(answer({ ok: false, error: draft.error }));
      else if (this.element.reportValidity()) await this.#whileLocked(() => review(lines));
      this.refresh();
      if (this.outcome.hasChildNodes()) this.outcome.scrollIntoView({ block: "nearest" });
    });
  }

  /** What was typed while a change is under way would go when that succeeds. @param {() => Promise<unknown>} action */
  async #whileLocked(action) {
    this.#isReviewing = true;
    this.refresh();
    await action().finally(() => (this.#isReviewing = false));
  }

  #takeText() {
    if (this.#box.value === this.draft.text) return;
    this.draft.setText(this.#box.value);
    this.refresh();
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.draft.readText().then(() => this.refresh()), READ_DELAY_MS);
  }

  /** Shows the draft as it is now. */
  refresh() {
    const { draft } = this;
    if (this.#box.value !== draft.text) this.#box.value = draft.text;
    this.#problem.textContent = draft.error ? describeJsonError(draft.error) : "";
    this.element.classList.toggle("edited", draft.isEdited);
    this.#discard.hidden = !draft.isEdited;
    this.#box.readOnly = this.#discard.disabled = this.#isReviewing;
    this.#boxCard.hidden = this.#isReadOnly;
    // An edit in a form writes the text anew, which would lose what is typed there and not yet read.
    this.#forms.disabled =
      this.#isReadOnly || this.#isReviewing || draft.error !== undefined || draft.isUnread;
    this.#form?.update();
  }

  /** Call it while it is shown. @param {Gateway[]} gateways That it is for @param {boolean} isReadOnly */
  update(gateways, isReadOnly) {
    this.#antennaPorts = antennaPortsOf(gateways);
    this.#isReadOnly = isReadOnly;
    if (!this.#hasAskedSchema) this.#makeForms(gateways);
    this.refresh();
  }

  /** @param {Gateway[]} gateways */
  async #makeForms(gateways) {
    this.#hasAskedSchema = true;
    const reply = await loadSchema(gateways.find(({ state }) => state === "online"));
    this.#hasAskedSchema = reply.ok;
    if (!reply.ok) return this.#forms.replaceChildren(answer(reply));
    this.#form = configForm(/** @type {Param[]} */ (recordsOf(reply.result.keys)), this.#context);
    this.#forms.replaceChildren(this.#form.element);
    this.refresh();
  }
}
