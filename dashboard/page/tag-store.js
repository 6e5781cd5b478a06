// The tags that a reader has read, each with its last read on every antenna.

/** @import { Json, Report } from "./types.js" */
import { gs1Meaning, plain } from "./format.js";
import { itemsOf } from "./tree.js";

export const MAX_TAGS = 10000;
export const GONE_AFTER_MS = 10000;

/**
 * @typedef {object} AntennaRead
 * @property {number} [antenna]
 * @property {number} [dbm]
 * @property {number} [raw] In the vendor's units, where there is no dBm
 * @property {number} heardMs On the browser's own clock
 */

/**
 * @typedef {object} Tag
 * @property {string} key
 * @property {string} id Its EPC or UID
 * @property {string} meaning
 * @property {number} order Of its first read
 * @property {number} count
 * @property {string} firstSeen
 * @property {string} lastSeen
 * @property {number} heardMs
 * @property {Map<number | undefined, AntennaRead>} antennas
 * @property {Report} last
 */

/** A tag is its EPC and its TID together. @param {Json} report */
export function keyOf({ epc, uid, tid }) {
  return `${epc ?? uid}/${tid ?? ""}`;
}

/** @param {unknown} value */
const numberOrNothing = (value) => (typeof value === "number" ? value : undefined);

/** @param {AntennaRead} read */
export const strengthOf = ({ dbm, raw }) => dbm ?? raw ?? -999;

/** The antennas that still read the tag, or did when it left; the strongest first. @param {Tag} tag */
export function readsOf({ antennas, heardMs }) {
  return [...antennas.values()]
    .filter((read) => heardMs - read.heardMs <= GONE_AFTER_MS)
    .sort((a, b) => strengthOf(b) - strengthOf(a));
}

export class TagStore {
  /** The longest unseen first. @type {Map<string, Tag>} */
  tags = new Map();
  #added = 0;

  /** @param {Report} report @param {number} count Of its reads that are new @param {number} heardMs */
  add(report, count, heardMs) {
    const key = keyOf(report);
    const known = this.tags.get(key);
    const antennas = known?.antennas ?? new Map();
    const dbm = numberOrNothing(report.rssi_dbm);
    const raw = dbm === undefined ? numberOrNothing(report.rssi_raw) : undefined;
    const named = itemsOf(report.antennas).length ? itemsOf(report.antennas) : [report.antenna];
    for (const antenna of named.map(numberOrNothing))
      antennas.set(antenna, { antenna, dbm, raw, heardMs });

    const firstSeen = plain(report.first_seen ?? report.time);
    const isLatest = !known || heardMs >= known.heardMs;
    this.tags.delete(key);
    this.tags.set(key, {
      key,
      id: plain(report.epc ?? report.uid),
      meaning: gs1Meaning(report.gs1),
      order: known?.order ?? this.#added++,
      count: (known?.count ?? 0) + count,
      firstSeen: known && known.firstSeen < firstSeen ? known.firstSeen : firstSeen,
      lastSeen: isLatest ? plain(report.last_seen ?? report.time) : known.lastSeen,
      heardMs: isLatest ? heardMs : known.heardMs,
      antennas,
      last: report,
    });
    if (this.tags.size > MAX_TAGS) this.tags.delete(this.tags.keys().next().value ?? "");
  }
}
