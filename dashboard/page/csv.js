// Tables as files for spreadsheets.

import { download } from "./download.js";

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

/** Takes off the apostrophe that an export put before a formula. @param {string} text */
export function unmarked(text) {
  return text.startsWith("'") && FORMULA.test(text.slice(1)) ? text.slice(1) : text;
}

/** @param {string} name @param {string[]} columns @param {unknown[][]} rows */
export function downloadCsv(name, columns, rows) {
  const lines = [columns, ...rows.map((row) => row.map(cell))];
  // The byte-order mark tells Excel that this is UTF-8.
  download(name, ["\uFEFF", lines.map((cells) => `${cells.join(",")}\r\n`).join("")]);
}
