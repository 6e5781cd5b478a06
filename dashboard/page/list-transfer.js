// A gateway's list to a CSV file, and from one.

/** @import { Remote } from "./remote.js" */
/** @import { Json, Reply } from "./types.js" */
import { answer, outcomeNotice } from "./answer.js";
import { command, newId, request, send } from "./commands.js";
import { reviewAndChange } from "./config-change.js";
import { downloadCsv, unmarked } from "./csv.js";
import { confirm } from "./dialog.js";
import { el } from "./dom.js";
import { fileName } from "./download.js";
import { counted, number, plain } from "./format.js";
import { itemsOf, recordsOf } from "./tree.js";
import { loading } from "./widgets.js";

// A request may have 64 KiB.
const PART_BYTES = 60000;

/** An entry of list.get as it was given. @param {Json} entry */
export function asWritten({ epc, uri, tid, name }) {
  return { epc: uri ?? epc, tid, name };
}

/** @param {Remote} target @param {string} list @param {HTMLElement} outcome */
export async function exportList(target, list, outcome) {
  outcome.replaceChildren(loading("Fetching the list…"));
  const reply = await command(target.scope, "list.get", { list });
  if (!reply.ok) return outcome.replaceChildren(answer(reply));
  const rows = recordsOf(reply.result.tags).map((entry) => Object.values(asWritten(entry)));
  downloadCsv(fileName(target, `${list}.csv`), ["epc", "tid", "name"], rows);
  outcome.replaceChildren(outcomeNotice("good", `Exported ${counted(rows.length, "entry")}`));
}

/** @param {unknown[]} tags */
function partsOf(tags) {
  const encoder = new TextEncoder();
  /** @type {unknown[][]} */
  const parts = [[]];
  let bytes = 0;
  for (const tag of tags) {
    const size = encoder.encode(JSON.stringify(tag)).length + 1;
    if (bytes + size > PART_BYTES) {
      parts.push([]);
      bytes = 0;
    }
    parts[parts.length - 1].push(tag);
    bytes += size;
  }
  return parts;
}

/** @param {Remote} target @param {string} list @param {unknown[]} tags @param {HTMLElement} outcome */
async function replace(target, list, tags, outcome) {
  const parts = partsOf(tags);
  const replacement = newId();
  for (const [index, part] of parts.entries()) {
    outcome.replaceChildren(
      loading(`Sending part ${number(index + 1)} of ${number(parts.length)}…`),
    );
    const more = index + 1 < parts.length;
    const reply = await send(target.scope, "list.replace", {
      list,
      replacement,
      part: index + 1,
      more,
      tags: part,
    });
    if (!reply.ok && more) {
      return outcome.replaceChildren(
        outcomeNotice("bad", "Not imported", `The list is as it was: ${reply.error.message}`),
      );
    }
    if (!reply.ok) return outcome.replaceChildren(answer(reply));
    if (!more)
      outcome.replaceChildren(
        outcomeNotice("good", "Imported", `${list} has ${counted(reply.result.entries, "entry")}.`),
      );
  }
}

/**
 * Replaces the list with a file's entries, whole or not at all.
 * @param {Remote} target
 * @param {{name: string, entries?: number, isInConfig: boolean}} list
 * @param {File} file
 * @param {HTMLElement} outcome
 */
export async function importList(target, { name, entries, isInConfig }, file, outcome) {
  outcome.replaceChildren(loading(`Reading ${file.name}…`));
  /** @type {Reply} */
  const parsed = await request("api/parse/list", file);
  if (!parsed.ok) return outcome.replaceChildren(answer(parsed));
  const tags = itemsOf(parsed.result.tags).map((tag) =>
    tag.name ? { ...tag, name: unmarked(tag.name) } : tag,
  );
  if (isInConfig) {
    await reviewAndChange(
      target,
      "config.patch",
      { patch: { lists: { [name]: { tags } } } },
      outcome,
    );
    return;
  }
  outcome.replaceChildren();
  const before = entries === undefined ? "entries" : counted(entries, "entry");
  const first = tags.slice(0, 3).map((tag) => plain(tag.epc ?? tag));
  const isConfirmed = await confirm(
    { title: `Replace the list ${name}?`, action: "Replace" },
    el("p", {}, `Its ${before} will give way to the ${number(tags.length)} of ${file.name}.`),
    first.length > 0 &&
      el("pre", { class: "config" }, [...first, ...(tags.length > 3 ? ["…"] : [])].join("\n")),
  );
  if (isConfirmed) await replace(target, name, tags, outcome);
}
