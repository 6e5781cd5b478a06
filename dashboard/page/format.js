// Numbers, times and names as people read them.

export const NOTHING = "–";
/** In place of a secret, as a gateway shows it. */
export const HIDDEN = "********";
/** Of a gateway, a group, a reader or any other entry of the configuration. */
export const NAME = /^[\w\-.]{1,64}$/;

const whole = new Intl.NumberFormat(undefined, { maximumFractionDigits: 0 });
const tenths = new Intl.NumberFormat(undefined, { maximumFractionDigits: 1 });
const timeOfDay = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const dayAndTime = new Intl.DateTimeFormat(undefined, { dateStyle: "short", timeStyle: "short" });
const HALF_DAY_MS = 12 * 3600 * 1000;

export const byName = new Intl.Collator(undefined, { numeric: true }).compare;

/** @param {number | undefined} value */
export function number(value, unit = "") {
  if (typeof value !== "number") return NOTHING;
  return (Math.abs(value) < 10 ? tenths : whole).format(value) + (unit && ` ${unit}`);
}

/**
 * @param {number} count
 * @param {string} noun
 */
export function counted(count, noun) {
  const plural = noun.replace(/([^aeiou])y$/, "$1ie").replace(/(ss|ch)$/, "$1e") + "s";
  return number(count, count === 1 ? noun : plural);
}

/** @param {number | undefined} seconds */
export function duration(seconds) {
  if (typeof seconds !== "number") return NOTHING;
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86400)} days`;
}

/** @param {string | number} time RFC 3339, or milliseconds since 1970 */
export function clock(time) {
  const ms = typeof time === "number" ? new Date(time).getTime() : Date.parse(time);
  if (Number.isNaN(ms)) return NOTHING;
  return (Math.abs(Date.now() - ms) < HALF_DAY_MS ? timeOfDay : dayAndTime).format(ms);
}

/** @param {unknown} value */
export function plain(value) {
  if (value === undefined) return NOTHING;
  if (typeof value !== "object") return String(value);
  const isFlat = Array.isArray(value) && value.every((item) => typeof item !== "object");
  return isFlat ? value.join(", ") : JSON.stringify(value);
}

/** A key such as `new_epc` or `power_dbm` as a label, without its unit. @param {string} key */
export function label(key) {
  const words = key
    .replace(/_per_s$/, " a second")
    .replace(/_(dbm|db|khz|ms|s|mb|percent)$/, "")
    .replaceAll("_", " ")
    .replace(/\b(epc|tid|uid|pc|rssi|id|gtin|gs1|epcis|mqtt|tls|url|ca|alpn|rts)\b/g, (word) =>
      word.toUpperCase(),
    );
  return words.charAt(0).toUpperCase() + words.slice(1);
}

/** Such as "GTIN 80614141123458 · 6789". @param {Record<string, string> | undefined} gs1 */
export function gs1Meaning(gs1) {
  if (!gs1) return "";
  const key = ["gtin", "sscc", "gln", "grai", "giai", "gdti", "gsrn"].find((name) => gs1[name]);
  if (!key) return plain(gs1.uri);
  const serial = gs1.serial ?? gs1.extension;
  return `${key.toUpperCase()} ${gs1[key]}${serial ? ` · ${serial}` : ""}`;
}
