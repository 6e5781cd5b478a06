// The tag table as a file for spreadsheets.

/** @import { Tag } from "./tag-store.js" */
import { el } from "./dom.js";

const COLUMNS = [
  "epc",
  "tid",
  "gs1_uri",
  "gs1",
  "antenna",
  "rssi_dbm",
  "count",
  "first_seen",
  "last_seen",
];
const FORMULA = /^[\s\p{Cc}]*[=+\-@＝＋－＠]|^[\t\r\n]/u;
// An EPC of digits, with or without one E among them, would be rounded like any number.
const NUMBER = /^\d+(E\d+)?$/i;

/** Text that would pass for a formula or number gets an apostrophe. @param {unknown} value */
function cell(value) {
  if (typeof value === "number") return String(value);
  if (value === undefined || value === "") return "";
  const text = String(value);
  return `"${FORMULA.test(text) || NUMBER.test(text) ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

/** @param {Tag} tag */
function cellsOf({ id, last, meaning, count, firstSeen, lastSeen }) {
  const antenna = last.antenna ?? (Array.isArray(last.antennas) ? last.antennas.join(" ") : "");
  return [id, last.tid, last.gs1?.uri, meaning, antenna, last.rssi_dbm, count, firstSeen, lastSeen];
}

/** @param {string} name @param {Tag[]} tags */
export function downloadCsv(name, tags) {
  const lines = [COLUMNS, ...tags.map((tag) => cellsOf(tag).map(cell))];
  // The byte-order mark tells Excel that this is UTF-8.
  const text = `\uFEFF${lines.map((cells) => `${cells.join(",")}\r\n`).join("")}`;
  const url = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  el("a", { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60000);
}
