// The fields of a form, made from the parameters that `describe` gives.

/** @import { Json, Param } from "./types.js" */
import { el } from "./dom.js";
import { NOTHING, label, plain } from "./format.js";
import { accepted, isJson, layout, parse } from "./values.js";

/** @param {Param} param @param {string} text */
function controlFor(param, text) {
  const common = { name: param.name, required: param.required };
  const fallback = param.default === undefined ? "" : plain(param.default);
  const choices = param.type === "boolean" ? ["true", "false"] : param.choices;
  if (choices) {
    // A reader may report a value that is not among the choices.
    const all = !text || choices.includes(text) ? choices : [text, ...choices];
    return el(
      "select",
      common,
      el("option", { value: "" }, fallback ? `${fallback} (default)` : NOTHING),
      ...all.map((choice) => el("option", {}, choice)),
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

/** @param {Param} param @param {unknown} value */
function field(param, value) {
  const spell = isJson(param) ? JSON.stringify : plain;
  const initial = value === undefined ? "" : spell(value);
  const control = controlFor(param, initial);
  const accepts = accepted(param);
  control.value = initial;

  function read() {
    if (control.value === initial) return value;
    return control.value.trim() ? parse(param, control.value.trim()) : undefined;
  }

  control.addEventListener("input", () => {
    const isWrong = control.value.trim() && read() === undefined;
    const whole = param.type === "hex" && param.multiple ? `, a multiple of ${param.multiple}` : "";
    control.setCustomValidity(
      isWrong ? `This takes: ${accepts || layout(param) || param.type}${whole}` : "",
    );
  });
  const element = el(
    "label",
    { class: "field" },
    el(
      "span",
      { class: "name" },
      label(param.name),
      param.required && el("i", {}, "required"),
      el("small", {}, accepts),
    ),
    control,
    el("span", { class: "help" }, [param.help, layout(param)].filter(Boolean).join(". ")),
  );
  return { name: param.name, element, read };
}

/** @param {Param[]} params @param {Json} values */
export function fields(params, values) {
  const all = params.map((param) => field(param, values[param.name]));
  return {
    element: el("fieldset", { class: "fields" }, ...all.map(({ element }) => element)),
    /** The fields that are filled in and valid. @returns {Json} */
    read: () =>
      Object.fromEntries(
        all.map(({ name, read }) => [name, read()]).filter(([, value]) => value !== undefined),
      ),
  };
}

/**
 * Runs one submission at a time.
 * @param {HTMLFormElement} form
 * @param {() => Promise<void>} action
 */
export function onSubmit(form, action) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (form.getAttribute("aria-busy") === "true") return;
    form.setAttribute("aria-busy", "true");
    await action().finally(() => form.setAttribute("aria-busy", "false"));
  });
}
