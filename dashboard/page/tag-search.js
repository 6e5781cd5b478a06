// Finds tags by whatever a person may paste: hex with separators, a GS1 element string or URI, or
// a cell of the exported file.

/** @import { Tag } from "./tag-store.js" */

/** The application identifiers of GS1's element strings. @type {Record<string, string>} */
const IDENTIFIERS = {
  "00": "sscc",
  "01": "gtin",
  21: "serial",
  253: "gdti",
  254: "extension",
  414: "gln",
  8003: "grai",
  8004: "giai",
  8018: "gsrn",
};

/** Its pure-identity URI and its tag URI. @param {Tag} tag */
export function urisOf({ last: { gs1 } }) {
  if (!gs1?.uri) return [];
  const parts = String(gs1.uri).split(":").slice(4).join(":");
  const filter = gs1.filter === undefined ? "" : `${gs1.filter}.`;
  return [String(gs1.uri), `urn:epc:tag:${gs1.scheme}:${filter}${parts}`];
}

/** @param {string} typed @returns {(tag: Tag) => boolean} */
export function tagMatcher(typed) {
  const text = typed
    .trim()
    .replace(/^["']+|"$/g, "")
    .toUpperCase();
  const elements = [...text.matchAll(/\((\d{2,4})\)([^(]*)/g)];
  if (elements.length) {
    return ({ last: { gs1 } }) =>
      elements.every(([, identifier, value]) => {
        const digits = value.replace(/\s/g, "").replace(/^0+/, "");
        const own = gs1?.[IDENTIFIERS[identifier]];
        // A GRAI or a GDTI is followed by its serial.
        const whole = `${own}${["253", "8003"].includes(identifier) ? (gs1?.serial ?? "") : ""}`;
        return own !== undefined && whole.toUpperCase().replace(/^0+/, "").startsWith(digits);
      });
  }
  const hex = text.replace(/0X|[\s:,-]/g, "");
  return (tag) => {
    const known = [tag.key, tag.meaning, ...urisOf(tag)].join(" ").toUpperCase();
    return known.includes(text) || (hex !== "" && known.includes(hex));
  };
}
