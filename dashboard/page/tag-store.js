// The tags that a reader has reported since its view was opened.

/** @import { Json, Report } from "./types.js" */
import { gs1Meaning, plain } from "./format.js";

export const MAX_TAGS = 10000;
const MAX_STREAMS = 16;

/**
 * @typedef {object} Tag
 * @property {string} key
 * @property {string} id Its EPC or UID
 * @property {string} meaning
 * @property {number} order Of its first report
 * @property {number} count
 * @property {string} firstSeen
 * @property {string} lastSeen
 * @property {number} heardMs On the browser's own clock
 * @property {Report} last
 */

/** A tag is its EPC and its TID together. @param {Json} report */
export function keyOf({ epc, uid, tid }) {
  return `${epc ?? uid}/${tid ?? ""}`;
}

export function tagStore() {
  /** The longest unseen first. @type {Map<string, Tag>} */
  const tags = new Map();
  /** @type {Map<string, number>} */
  const lastSeqs = new Map();
  let added = 0;

  /** @param {Report} report */
  function add(report) {
    const key = keyOf(report);
    const known = tags.get(key);
    const count = Number(report.count) || 1;
    tags.delete(key);
    tags.set(key, {
      key,
      id: plain(report.epc ?? report.uid),
      meaning: gs1Meaning(report.gs1),
      order: known?.order ?? added++,
      count: (known?.count ?? 0) + count,
      firstSeen: known?.firstSeen ?? report.time,
      lastSeen: report.last_seen ?? report.time,
      heardMs: performance.now(),
      last: report,
    });
    if (tags.size > MAX_TAGS) tags.delete(tags.keys().next().value ?? "");
    return count;
  }

  /** Adds a message's new reports, and returns their read count. @param {Json} message */
  function take(message) {
    /** @type {Report[]} */
    const reports = message.tags;
    const lastSeq = lastSeqs.get(message.stream) ?? 0;
    const fresh = reports.filter(({ seq }) => seq > lastSeq);
    if (lastSeqs.size >= MAX_STREAMS) lastSeqs.clear();
    lastSeqs.set(message.stream, fresh.at(-1)?.seq ?? lastSeq);
    return fresh.reduce((reads, report) => reads + add(report), 0);
  }

  return { tags, take };
}
