// Forms for the whole configuration, made from `config.schema`. They edit a draft. A block's
// fields are made when it is first opened, since a gateway can have hundreds of readers.

/** @import { Draft } from "./draft.js" */
/** @import { Param } from "./types.js" */
import { button, el, morph, onEnter } from "./dom.js";
import { Field } from "./fields.js";
import { NAME, byName, label } from "./format.js";
import { differences, isSame, keysOf, replacement, valueAt } from "./tree.js";
import { badge } from "./widgets.js";
import { zonePicker } from "./zone-picker.js";

/**
 * @typedef {object} FormContext
 * @property {Draft} draft
 * @property {() => void} changed
 * @property {(param: Param, path: string[]) => string} sourceOf Of the value in force, or empty
 * @property {(path: string[]) => boolean} isLocal Whether this gateway keeps it from remote change
 * @property {(path: string[]) => string[]} namesAt The names that a block of names has elsewhere
 * @property {() => Map<string, number>} antennaPorts By reader
 * @property {() => void} [findReader]
 */

/** @typedef {{element: HTMLElement, update: () => void}} Part */

const FIRST_BLOCKS = ["readers", "reports", "presence", "lists", "rules"];

/** What an entry of a block of names is called. @type {Record<string, string>} */
const NOUNS = {
  readers: "reader",
  lists: "list",
  rules: "rule",
  zones: "zone",
  epcis: "zone",
  outputs: "pin",
};

/** The keys that name an entry of another block. @type {Record<string, string[]>} */
const NAMED_IN = {
  in_list: ["lists"],
  not_in_list: ["lists"],
  expect: ["lists"],
  track: ["lists"],
  reader: ["readers"],
  zone: ["presence", "zones"],
};

/** @param {Param} param @param {string[]} path @param {FormContext} context */
function badgesOf(param, path, { draft, sourceOf, isLocal }) {
  const isDeleted = valueAt(draft.patch, path) === null;
  const source = sourceOf(param, path);
  return [
    (param.local_only || isLocal(path)) && badge("local only"),
    isDeleted ? badge("deleted", "warn") : draft.isChanged(path) && badge("edited", "warn"),
    Boolean(source) && badge(source, /^(file|default)$/.test(source) ? "" : "remote"),
  ];
}

/** @param {Param} param @param {string[]} path @param {FormContext} context @returns {Part} */
function keyPart(param, path, context) {
  const { draft } = context;
  let shown = { value: draft.valueAt(path), starts: draft.starts };
  const field = new Field(param, shown.value, path.join("."));
  // Another layer may give what this one leaves out.
  field.control.required = false;
  field.refused = () => {
    draft.setWrongText(path, field.control.value);
    context.changed();
  };
  field.changed = () => {
    draft.setWrongText(path, undefined);
    const value = replacement(valueAt(draft.base, path), field.value);
    if (!isSame(field.value, draft.valueAt(path))) draft.set(path, value, param.secret);
    context.changed();
  };
  const wrongText = draft.wrongText(path);
  if (wrongText !== undefined) queueMicrotask(() => field.type(wrongText));
  const block = Object.hasOwn(NAMED_IN, param.name) ? NAMED_IN[param.name] : undefined;
  const names = el("datalist", { id: `names-${crypto.getRandomValues(new Uint32Array(1))}` });
  if (block) {
    field.control.setAttribute("list", names.id);
    field.element.append(names);
  }

  function update() {
    const value = draft.valueAt(path);
    const isNew =
      !isSame(value, shown.value) && differences({ value }, { value: field.value }).length > 0;
    const isWrong = draft.wrongText(path) !== undefined;
    if ((isNew && !isWrong) || shown.starts !== draft.starts) field.show(value);
    shown = { value, starts: draft.starts };
    field.control.disabled = Boolean(param.local_only) || context.isLocal(path);
    morph(field.marks, ...badgesOf(param, path, context));
    if (!block) return;
    const known = new Set([...keysOf(draft.valueAt(block)), ...context.namesAt(block)]);
    morph(names, ...[...known].map((value) => value !== "*" && el("option", { value })));
  }

  return { element: field.element, update };
}

/**
 * Adds or removes a block or an entry, or takes its removal back.
 * @param {string} name
 * @param {string[]} path
 * @param {FormContext} context
 * @returns {Part}
 */
function existenceButton(name, path, { draft, changed, isLocal }) {
  const actionOf = () => {
    if (valueAt(draft.patch, path) === null) return "Keep";
    return draft.valueAt(path) === undefined ? "Add" : "Remove";
  };
  const element = button("", () => {
    if (actionOf() === "Keep") draft.keep(path);
    else draft.set(path, actionOf() === "Add" ? {} : undefined);
    changed();
  });
  element.className = "quiet";

  function update() {
    element.textContent = actionOf();
    element.setAttribute("aria-label", `${actionOf()} ${name}`);
    element.hidden = isLocal(path);
  }

  return { element, update };
}

/** @param {Param} param @param {string[]} path @param {FormContext} context @returns {Part} */
function recordContent(param, path, context) {
  const all = (param.fields ?? []).map((row) => {
    const inner = { ...row, local_only: row.local_only || param.local_only };
    return partOf(inner, [...path, row.name], context);
  });
  const isKey = (/** @type {Part} */ { element }) => element.matches(".field");
  const keys = all.filter(isKey).map(({ element }) => element);
  const element = el(
    "div",
    { class: "content" },
    keys.length > 0 && el("div", { class: "fields" }, ...keys),
    ...all.filter((part) => !isKey(part)).map(({ element }) => element),
  );
  return { element, update: () => all.forEach((part) => part.update()) };
}

/**
 * @param {string} noun
 * @param {(name: string) => void} add
 * @param {FormContext} context
 */
function newEntryRow(noun, add, context) {
  const what = noun === "pin" ? "Number of a pin" : `Name of a new ${noun}`;
  const input = el("input", { type: "text", placeholder: what, "aria-label": what });
  const submit = () => {
    const name = input.value.trim();
    input.setCustomValidity(NAME.test(name) ? "" : "Use letters, digits, -, _ and .");
    const isName = input.reportValidity();
    // An unfinished name here must not hold up the review.
    input.addEventListener("blur", () => input.setCustomValidity(""), { once: true });
    if (!isName) return;
    input.value = "";
    add(name);
  };
  onEnter(input, submit);
  const isReader = noun === "reader";
  return el(
    "div",
    { class: "actions" },
    isReader && context.findReader && button("Find a reader…", context.findReader),
    isReader && button("Set for every reader", () => add("*")),
    input,
    button(`Add ${noun}`, submit),
  );
}

/** @param {Param} param @param {string[]} path @param {FormContext} context @returns {Part} */
function entryPart(param, path, context) {
  const name = path[path.length - 1];
  if (param.fields) return blockPart(param, path, context, name === "*" ? "Every reader" : name);
  const isZone = path.join(".") === `presence.zones.${name}`;
  const part = isZone ? zonePicker(path, context) : keyPart(param, path, context);
  const marks = el("span", { class: "marks" });
  const existence = existenceButton(name, path, context);
  if (isZone) part.element.querySelector("legend")?.append(marks);

  function update() {
    part.update();
    existence.update();
    existence.element.hidden ||= existence.element.textContent === "Add";
    if (isZone) morph(marks, ...badgesOf(param, path, context));
  }

  return { element: el("div", { class: "entry" }, part.element, existence.element), update };
}

/** @param {Param} param @param {string[]} path @param {FormContext} context @returns {Part} */
function mapContent(param, path, context) {
  const { draft } = context;
  /** @type {Map<string, Part>} */
  const parts = new Map();
  /** Names that have no value yet. @type {Set<string>} */
  const unfilled = new Set();
  let starts = draft.starts;
  let baseBefore = valueAt(draft.base, path);
  const list = el("div", { class: "content" });
  const noun = Object.hasOwn(NOUNS, param.name) ? NOUNS[param.name] : "entry";

  /** @param {string} name */
  function add(name) {
    if (!param.item?.fields) unfilled.add(name);
    else if (draft.valueAt([...path, name]) === undefined) draft.set([...path, name], {});
    context.changed();
    parts.get(name)?.element.setAttribute("open", "");
  }

  function update() {
    if (starts !== draft.starts) unfilled.clear();
    const trees = [draft.base, draft.patch].map((tree) => valueAt(tree, path));
    const names = new Set([...trees.flatMap(keysOf).sort(byName), ...unfilled]);
    for (const [name, { element }] of parts) {
      // Emptying its last field takes an entry out of the draft, and the user may go on typing.
      const isInUse = starts === draft.starts && element.matches("[open], :has(input:focus)");
      if (isInUse && !keysOf(baseBefore).includes(name)) names.add(name);
      if (!names.has(name) && parts.delete(name)) element.remove();
    }
    starts = draft.starts;
    baseBefore = trees[0];
    for (const name of names) {
      const item = /** @type {Param} */ ({ ...param.item, name, help: undefined });
      const part = parts.get(name) ?? entryPart(item, [...path, name], context);
      if (!parts.has(name)) list.append(part.element);
      parts.set(name, part);
      part.update();
    }
    row.hidden = context.isLocal(path);
  }

  const row = newEntryRow(noun, add, context);
  return { element: el("div", { class: "content" }, list, row), update };
}

/**
 * @param {Param} param
 * @param {string[]} path
 * @param {FormContext} context
 * @returns {Part}
 */
function blockPart(param, path, context, title = label(param.name)) {
  // Of the top blocks, only presence does something by being there.
  const isOptional =
    param.fields && !param.local_only && (path.length > 1 || param.name === "presence");
  const existence = isOptional ? existenceButton(path.join("."), path, context) : undefined;
  const marks = el("span", { class: "marks" });
  const summary = el(
    "summary",
    {},
    el("b", {}, title),
    marks,
    el("span", { class: "help" }, param.help),
    existence?.element,
  );
  const body = el("fieldset");
  const element = el("details", { class: "block", "data-key": path.join(".") }, summary, body);
  /** @type {Part | undefined} */
  let content;

  function update() {
    existence?.update();
    morph(marks, ...badgesOf(param, path, context));
    body.hidden = body.disabled = context.draft.isDeleted(path);
    if (element.open && !content) {
      content = (param.fields ? recordContent : mapContent)(param, path, context);
      body.append(content.element);
    }
    content?.update();
  }

  existence?.element.addEventListener("click", (event) => {
    event.preventDefault();
    element.open = context.draft.valueAt(path) !== undefined;
  });
  element.open = context.draft.hasWrongText(path);
  element.addEventListener("toggle", update);
  // The browser cannot point at a wrong field in a closed block.
  element.addEventListener("invalid", () => (element.open = true), true);
  return { element, update };
}

/** @param {Param} param @param {string[]} path @param {FormContext} context @returns {Part} */
function partOf(param, path, context) {
  const isBlock = param.fields || (param.type === "map" && param.item);
  return isBlock ? blockPart(param, path, context) : keyPart(param, path, context);
}

/** @param {Param[]} keys @param {FormContext} context @returns {Part} */
export function configForm(keys, context) {
  const rank = (/** @type {Param} */ { name }) => FIRST_BLOCKS.indexOf(name) + 1 || Infinity;
  const fields = [...keys].sort((a, b) => rank(a) - rank(b) || 0);
  const form = recordContent({ name: "", type: "object", fields }, [], context);
  form.element.querySelector("details")?.setAttribute("open", "");
  return form;
}
