// Shows a reply, or the arguments of a request, in readable form.

/** @import { Json, Reply } from "./types.js" */
import { el } from "./dom.js";
import { plain } from "./format.js";

const MAX_CHARACTERS = 100000;

/** @param {unknown} value */
function shown(value) {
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

/** @param {Reply} reply @param {string} [success] */
export function answer(reply, success = "Done") {
  if (!reply.ok) {
    return el(
      "div",
      { class: "notice bad answer", role: "alert" },
      el("strong", {}, plain(reply.error.code)),
      " ",
      plain(reply.error.message),
    );
  }
  return el(
    "div",
    { class: "notice good answer", role: "status" },
    el("strong", {}, success),
    Object.keys(reply.result).length > 0 && pairs(reply.result),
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
