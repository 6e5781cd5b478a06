// From what is typed to the value of a parameter, and what a parameter accepts in words.

/** @import { Param } from "./types.js" */

/** @param {Param} param @param {string} unit */
function range({ min, max }, unit) {
  if (min === undefined) return "";
  return `${min === max ? min : `${min} to ${max}`} ${unit}`.trim();
}

/** @param {Param} param */
export function isJson({ type, item }) {
  return ["any", "object", "map"].includes(item?.type ?? type) || item?.type === "list";
}

/** @param {Param} param @returns {string} */
export function accepted(param) {
  if (isJson(param)) return "JSON";
  if (param.item) return param.item.choices ? "" : accepted(param.item);
  if (param.or_uri) return `a GS1 URI, or hex, ${range(param, "bytes")}`;
  if (param.type === "hex") return ["hex", range(param, "bytes")].filter(Boolean).join(", ");
  if (param.type === "text") return (param.max ?? 0) > 256 ? "" : range(param, "characters");
  const steps = param.multiple ? `, in steps of ${param.multiple}` : "";
  return (range(param, param.unit ?? "") || (param.unit ?? "")) + steps;
}

/** How to write a value that has parts. @param {Param} param */
export function layout(param) {
  const { fields, choices } = param.item ?? param;
  const keys = fields?.map(({ name }) => name).join(", ");
  if (keys) return `${param.item ? "A list of objects" : "An object"} with ${keys}`;
  if (!param.item || isJson(param)) return "";
  return choices ? `Any of ${choices.join(", ")}` : "Put commas between several";
}

/** @param {Param} param @param {number} size */
function fits({ min = -Infinity, max = Infinity, multiple }, size) {
  return size >= min && size <= max && (!multiple || size % multiple === 0);
}

/** @param {Param} param @param {Param} item @param {string} text */
function parseList(param, item, text) {
  const items = text
    .split(/[\s,]+/)
    .filter(Boolean)
    .map((word) => parse(item, word));
  if (items.includes(undefined) || !fits(param, items.length)) return undefined;
  return param.one_or_many && items.length === 1 ? items[0] : items;
}

/**
 * Undefined if the parameter does not accept it.
 * @param {Param} param Not one that takes JSON
 * @param {string} text Not empty
 * @returns {unknown}
 */
export function parse(param, text) {
  if (param.item) return parseList(param, param.item, text);
  const number = Number(text);
  const hex = text.replace(/^0x|[\s:-]/gi, "").toUpperCase();
  switch (param.type) {
    case "boolean":
      return text === "true";
    case "integer":
      return Number.isInteger(number) && fits(param, number) ? number : undefined;
    case "number":
      return Number.isFinite(number) && fits(param, number) ? number : undefined;
    case "hex":
      if (param.or_uri && /^urn:/i.test(text)) return text;
      return /^([0-9A-F]{2})*$/.test(hex) && fits(param, hex.length / 2) ? hex : undefined;
    default:
      return !param.choices || param.choices.includes(text) ? text : undefined;
  }
}
