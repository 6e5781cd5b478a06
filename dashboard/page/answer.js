// Shows a reply, or the arguments of a request, in readable form.

/** @import { Child } from "./dom.js" */
/** @import { Json, Reply } from "./types.js" */
import { el } from "./dom.js";
import { clock, plain } from "./format.js";
import { isObject, itemsOf } from "./tree.js";
import { grid, notice } from "./widgets.js";

const MAX_CHARACTERS = 100000;
const MAX_ROWS = 200;

/** Whether it is a record with no records inside. @param {unknown} value */
const isFlat = (value) => isObject(value) && !JSON.stringify(value).includes("{", 1);

/** @param {unknown} value @returns {Node | string} */
function shown(value) {
  if (isObject(value) && isFlat(value)) return pairs(value);
  if (Array.isArray(value) && value.length && value.length <= MAX_ROWS && value.every(isFlat)) {
    const keys = [...new Set(value.flatMap(Object.keys))];
    return grid(
      keys,
      value.map((record) => keys.map((key) => plain(record[key]))),
    );
  }
  const text = plain(value);
  if (typeof value !== "object" || text.length < 80) return text;
  const pretty = JSON.stringify(value, undefined, 2);
  return el(
    "pre",
    { tabindex: 0 },
    pretty.slice(0, MAX_CHARACTERS),
    pretty.length > MAX_CHARACTERS && "\n… cut short here",
  );
}

/** @param {Json} record */
export function pairs(record) {
  return el(
    "dl",
    { class: "pairs" },
    ...Object.entries(record).flatMap(([key, value]) => [
      el("dt", {}, key),
      el("dd", {}, shown(value)),
    ]),
  );
}

/**
 * It has its time, since it stays on screen while the world moves on.
 * @param {string} tone
 * @param {string} title
 * @param {Child[]} detail
 */
export function outcomeNotice(tone, title, ...detail) {
  const element = notice(tone, title, ...detail);
  element.classList.add("answer");
  element.prepend(el("time", {}, clock(Date.now())));
  return element;
}

/** @param {Reply} reply @param {string} [success] */
export function answer(reply, success = "Done") {
  if (!reply.ok) {
    const { code, message, line } = reply.error;
    return outcomeNotice("bad", plain(code), line ? `Line ${plain(line)}: ` : "", message);
  }
  const { warnings, duplicate, ...rest } = reply.result;
  const doubts = [
    ...itemsOf(warnings).map(plain),
    ...(duplicate ? ["Another tag in the field has this EPC too."] : []),
  ];
  return outcomeNotice(
    doubts.length ? "warn" : "good",
    success,
    ...doubts.map((doubt) => el("p", {}, doubt)),
    Object.keys(rest).length > 0 && pairs(rest),
  );
}

/** @param {{name: string, before: unknown, after: unknown}[]} changes */
export function changeTable(changes) {
  return el(
    "table",
    { class: "changes" },
    el("thead", {}, el("tr", {}, ...["Setting", "Now", "New"].map((name) => el("th", {}, name)))),
    el(
      "tbody",
      {},
      ...changes.map(({ name, before, after }) =>
        el(
          "tr",
          {},
          el("td", {}, name),
          el("td", { class: "muted" }, plain(before)),
          el("td", {}, el("strong", {}, plain(after))),
        ),
      ),
    ),
  );
}
