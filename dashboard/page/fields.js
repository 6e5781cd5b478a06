// The fields of a form, made from the parameters that `describe` and `config.schema` give.

/** @import { Json, Param } from "./types.js" */
import { el, onEdit } from "./dom.js";
import { NOTHING, label, plain } from "./format.js";
import { describeJsonError, parseJson } from "./json-text.js";
import { accepted, isJson, layout, parse } from "./values.js";

/** @param {Param} param @param {string} name */
function controlFor(param, name) {
  const common = { name, required: param.required };
  const fallback = param.default === undefined ? "" : plain(param.default);
  const choices = param.type === "boolean" ? ["true", "false"] : param.choices;
  if (choices) {
    return el(
      "select",
      common,
      el("option", { value: "" }, fallback ? `${fallback} (default)` : NOTHING),
      ...choices.map((choice) => el("option", {}, choice)),
    );
  }
  const typed = { ...common, placeholder: fallback, autocomplete: "off", spellcheck: "false" };
  if (isJson(param)) return el("textarea", { ...typed, rows: 4 });
  return el("input", {
    ...typed,
    type: param.secret ? "password" : "text",
    autocomplete: param.secret ? "one-time-code" : "off",
    class: param.type === "hex" && "mono",
    inputmode: param.type === "integer" && (param.min ?? -1) >= 0 && "numeric",
  });
}

/** A list of powers is by port, not by the antennas in use. @param {unknown} value */
function powerByPort(value) {
  if (!Array.isArray(value)) return "";
  return value.map((dbm, index) => `Port ${index + 1}: ${plain(dbm)} dBm`).join(" · ");
}

export class Field {
  /** Undefined while it is empty or wrong. @type {unknown} */
  value;
  /** Called when the user has emptied it or given it a good value. */
  changed = () => {};
  /** Called when the user has given it text that is no value. */
  refused = () => {};
  /** For badges beside its name. */
  marks = el("span", { class: "marks" });
  /** Resolves once what was typed has been read. */
  settled = Promise.resolve();
  #remark = el("span", { class: "remark", "aria-live": "polite" });
  /** @type {{text: string, value: unknown}} */
  #shown = { text: "", value: undefined };

  /** @param {Param} param @param {unknown} value */
  constructor(param, value, name = param.name) {
    this.param = param;
    this.control = controlFor(param, name);
    this.element = el(
      "label",
      { class: "field" },
      el(
        "span",
        { class: "name" },
        label(param.name),
        param.required && el("i", {}, "required"),
        this.marks,
        el("small", {}, accepted(param)),
      ),
      this.control,
      this.#remark,
      el("span", { class: "help" }, [param.help, layout(param)].filter(Boolean).join(". ")),
    );
    onEdit(this.control, () => (this.settled = this.#read()));
    this.show(value);
  }

  /** @param {unknown} value */
  show(value) {
    const { control } = this;
    const text = value === undefined ? "" : (isJson(this.param) ? JSON.stringify : plain)(value);
    // A reader may report a value that is not among the choices.
    if (
      control instanceof HTMLSelectElement &&
      ![...control.options].some((one) => one.value === text)
    )
      control.append(el("option", {}, text));
    control.value = text;
    this.#shown = { text, value };
    this.#take(value);
  }

  /** As if the user had typed it. @param {string} text */
  type(text) {
    this.control.value = text;
    this.settled = this.#read();
  }

  /** Whether it holds other text than it was last given. */
  get isEdited() {
    return this.control.value !== this.#shown.text;
  }

  /** @param {unknown} value */
  #take(value, problem = "") {
    this.value = value;
    this.control.setCustomValidity(problem);
    this.#remark.classList.toggle("bad", Boolean(problem));
    this.#remark.textContent =
      problem || (this.param.name === "power_dbm" ? powerByPort(value) : "");
  }

  async #read() {
    const { param, control } = this;
    const text = control.value;
    if (!this.isEdited) {
      this.#take(this.#shown.value);
    } else if (!text.trim()) {
      this.#take(undefined);
    } else if (isJson(param)) {
      control.setCustomValidity("");
      const reply = await parseJson(text, () => text === control.value && control.isConnected);
      if (text !== control.value) return;
      if (reply.ok) this.#take(reply.result.value);
      else this.#take(undefined, describeJsonError(reply.error));
    } else {
      const value = parse(param, param.secret && param.type === "text" ? text : text.trim());
      const whole =
        param.type === "hex" && param.multiple ? `, a multiple of ${param.multiple}` : "";
      const takes = `This takes: ${accepted(param) || layout(param) || param.type}${whole}`;
      this.#take(value, value === undefined ? takes : "");
    }
    if (control.validity.customError) this.refused();
    else this.changed();
  }
}

/**
 * A second field for a new password, which nobody could tell afterwards if it were mistyped.
 * @param {Field} first
 */
function repetitionOf(first) {
  const help = "The same again, since it cannot be seen";
  const again = new Field({ ...first.param, name: `repeat_${first.param.name}`, help }, undefined);
  const compare = () => {
    const isSame = again.value === first.value;
    if (!isSame || again.value !== undefined || !again.control.value)
      again.control.setCustomValidity(isSame ? "" : "The two passwords differ");
  };
  first.changed = again.changed = compare;
  return again;
}

/**
 * @param {Param[]} params
 * @param {Json} values
 * @param {(param: Param) => boolean} [isNewPassword]
 */
export function fields(params, values, isNewPassword = () => false) {
  const all = new Map(params.map((param) => [param.name, new Field(param, values[param.name])]));
  const shown = [...all.values()].flatMap((field) =>
    isNewPassword(field.param) ? [field, repetitionOf(field)] : [field],
  );
  return {
    all,
    element: el("fieldset", { class: "fields" }, ...shown.map(({ element }) => element)),
    /** The fields that are filled in and valid. @returns {Json} */
    read: () =>
      Object.fromEntries(
        [...all]
          .map(([name, { value }]) => [name, value])
          .filter(([, value]) => value !== undefined),
      ),
    settled: () => Promise.all(shown.map(({ settled }) => settled)),
  };
}

/**
 * Runs one submission at a time.
 * @param {HTMLFormElement} form
 * @param {() => Promise<unknown>} action
 */
export function onSubmit(form, action) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (form.getAttribute("aria-busy") === "true") return;
    form.setAttribute("aria-busy", "true");
    await action().finally(() => form.setAttribute("aria-busy", "false"));
  });
}
