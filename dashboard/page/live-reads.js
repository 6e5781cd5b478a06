// A reader's reads as they happen. They come from `inventory.recent`, which has them all whatever
// the report mode, filter or format. Until that has answered, and where it never does (an earlier
// version, or a login that may not send commands), they come from the tag reports.

/** @import { Remote } from "./remote.js" */
/** @import { Json, Report } from "./types.js" */
import { command } from "./commands.js";
import { repeatFilter } from "./repeats.js";
import { MAX_TAGS, TagStore, keyOf } from "./tag-store.js";
import { recordsOf } from "./tree.js";

const POLL_MS = 1000;
const RETRY_MS = 5000;
const LATE_MS = 3000;
const TIMEOUT_MS = 5000;
const FIRST_LOOK_BACK_MS = 60000;
// A read is stamped when its bytes arrive, which can be a little before it is listed.
const OVERLAP_MS = 3000;
const MAX_ENTRIES = 4 * MAX_TAGS;
const KEPT_SPANS_MS = 60000;
// Over a longer time, as after a hidden tab, it is unknown when the reads happened.
const LONGEST_SPAN_MS = 30000;

/** The reads of a stretch of time, on the browser's clock. @typedef {{fromMs: number, toMs: number, byAntenna: Map<unknown, number>}} Span */

export class LiveReads {
  store = new TagStore();
  /** The oldest first. @type {Span[]} */
  spans = [];
  isFromReports = true;
  /** Why the last `inventory.recent` failed. */
  problem = "";
  /** Whether the gateway has had no room for some tags. */
  hasForgotten = false;
  #withoutRepeats = repeatFilter();
  /** Each entry as it last came, to tell which of its reads are new. @type {Map<string, Report>} */
  #entries = new Map();
  /** The gateway's time of the last list. @type {number | undefined} */
  #listedAt;
  /** @type {Map<unknown, number>} */
  #uncounted = new Map();
  /** @type {number | undefined} */
  #spanStartMs;
  #dueMs = 0;
  #askedMs = 0;
  #polling = Promise.resolve();
  #target;

  /** @param {Remote} target A reader */
  constructor(target) {
    this.#target = target;
  }

  /** @param {unknown} antenna @param {number} reads */
  #count(antenna, reads) {
    this.#uncounted.set(antenna, (this.#uncounted.get(antenna) ?? 0) + reads);
  }

  #endSpan() {
    const toMs = performance.now();
    const fromMs = this.#spanStartMs ?? -Infinity;
    if (toMs - fromMs <= LONGEST_SPAN_MS)
      this.spans.push({ fromMs, toMs, byAntenna: this.#uncounted });
    this.spans = this.spans.filter((span) => span.toMs > toMs - KEPT_SPANS_MS);
    this.#uncounted = new Map();
    this.#spanStartMs = toMs;
  }

  /** @param {Json} message */
  takeReports(message) {
    if (!this.isFromReports) return;
    for (const report of this.#withoutRepeats(message, message.tags)) {
      const count = Number(report.count) || 1;
      this.store.add(report, count, performance.now());
      this.#count(report.antenna, count);
    }
  }

  /** @param {Json} result @param {number} time The gateway's */
  #takeList(result, time) {
    const nowMs = performance.now();
    for (const entry of recordsOf(result.tags)) {
      const key = `${keyOf(entry)}/${entry.antenna}`;
      const before = this.#entries.get(key);
      const isKnown = before?.first_seen === entry.first_seen;
      const fresh = Number(entry.count) - (isKnown ? Number(before?.count) : 0);
      if (!(fresh > 0)) continue;
      this.#entries.delete(key);
      this.#entries.set(key, entry);
      if (this.#entries.size > MAX_ENTRIES)
        this.#entries.delete(this.#entries.keys().next().value ?? "");
      this.store.add(entry, fresh, nowMs - Math.max(0, time - Date.parse(entry.last_seen)));
      // A tag that returns brings the reads of its earlier visits along.
      const isAllNew =
        isKnown || Date.parse(entry.first_seen) >= Number(this.#listedAt) - OVERLAP_MS;
      this.#count(entry.antenna, isAllNew ? fresh : 1);
    }
    this.hasForgotten = result.forgotten_until !== undefined;
  }

  /** @param {number} since */
  #ask(since) {
    const args = { since: new Date(since).toISOString() };
    return command(this.#target.scope, "inventory.recent", args, { timeout_ms: TIMEOUT_MS });
  }

  async #poll() {
    const startMs = performance.now();
    this.#dueMs = Infinity;
    this.#askedMs = startMs;
    // The first request only learns the gateway's time, since its clock may be anywhere.
    let reply = await this.#ask(
      this.#listedAt === undefined ? Date.UTC(9999, 0) : this.#listedAt - OVERLAP_MS,
    );
    const timeOf = () => (reply.ok ? Date.parse(reply.result.time) : NaN);
    if (this.#listedAt === undefined && timeOf())
      reply = await this.#ask(timeOf() - FIRST_LOOK_BACK_MS);
    if (!reply.ok || !timeOf()) {
      this.problem = reply.ok ? "its answer has no time" : reply.error.message;
      if (!reply.ok && reply.error.code === "unknown_op")
        this.problem = "the gateway's version lacks it";
      const isLasting = !reply.ok && ["forbidden", "unknown_op"].includes(reply.error.code);
      this.isFromReports ||= isLasting;
      this.#dueMs = performance.now() + (isLasting ? 12 : 1) * RETRY_MS;
      return;
    }
    if (this.isFromReports) {
      this.store.tags.clear();
      this.#entries.clear();
      this.#spanStartMs = undefined;
    }
    this.isFromReports = false;
    this.problem = "";
    this.#takeList(reply.result, timeOf());
    this.#listedAt = timeOf();
    this.#endSpan();
    // Thousands of tags take many pages, which must not keep the gateway's link busy.
    this.#dueMs = startMs + Math.max(POLL_MS, 4 * (performance.now() - startMs));
  }

  /** @param {boolean} isGatewayOnline */
  update(isGatewayOnline) {
    const isLate = this.#dueMs === Infinity && performance.now() - this.#askedMs > LATE_MS;
    if (isLate && !this.isFromReports) this.problem ||= "the gateway is slow to answer";
    if (!isGatewayOnline) this.#spanStartMs = undefined;
    else if (this.isFromReports) this.#endSpan();
    if (isGatewayOnline && performance.now() >= this.#dueMs)
      this.#polling = this.#polling.then(() => this.#poll());
  }

  /**
   * Drops the row of an EPC that a tag no longer has. If another tag has it too, the row returns.
   * @param {string} epc
   * @param {string} [tid]
   */
  async retire(epc, tid) {
    // The reads from just before the change must be taken first, or they would bring the row back.
    if (!this.isFromReports) await (this.#polling = this.#polling.then(() => this.#poll()));
    for (const [key, { id, last }] of this.store.tags) {
      // The two may have read different lengths of the TID.
      const isOther =
        tid && last.tid && !tid.startsWith(last.tid) && !String(last.tid).startsWith(tid);
      if (id === epc && !isOther) this.store.tags.delete(key);
    }
  }

  /**
   * Reads a second in a stretch of time; undefined if less than half a second of it is known.
   * @param {number} fromMs
   * @param {number} toMs
   * @param {number} [antenna]
   */
  rate(fromMs, toMs, antenna) {
    let reads = 0;
    let knownMs = 0;
    for (const span of this.spans) {
      const overlapMs = Math.min(toMs, span.toMs) - Math.max(fromMs, span.fromMs);
      if (overlapMs <= 0) continue;
      const counts =
        antenna === undefined ? [...span.byAntenna.values()] : [span.byAntenna.get(antenna) ?? 0];
      reads += (counts.reduce((a, b) => a + b, 0) * overlapMs) / (span.toMs - span.fromMs);
      knownMs += overlapMs;
    }
    return knownMs >= 500 ? (reads * 1000) / knownMs : undefined;
  }

  /** @param {number} [antenna] */
  presentRate(antenna) {
    const lastSpan = this.spans.at(-1);
    const spanMs = lastSpan ? lastSpan.toMs - lastSpan.fromMs : 0;
    return this.rate(performance.now() - Math.max(5000, 2 * spanMs), performance.now(), antenna);
  }
}
