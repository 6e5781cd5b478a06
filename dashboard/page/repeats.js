// Delivery is at least once, so a report or an event can come again.

/** @import { Json } from "./types.js" */

const MAX_STREAMS = 16;

/** A function that leaves out those of a message's records that have come before. */
export function repeatFilter() {
  /** @type {Map<string, number>} */
  const lastSeqs = new Map();

  return (/** @type {Json} */ message, /** @type {Json[]} */ records) => {
    const key = `${message.reader ?? ""}/${message.stream}`;
    const lastSeq = lastSeqs.get(key) ?? 0;
    const fresh = records.filter(({ seq }) => !(seq <= lastSeq));
    if (lastSeqs.size >= MAX_STREAMS) lastSeqs.clear();
    lastSeqs.set(key, fresh.at(-1)?.seq ?? lastSeq);
    return fresh;
  };
}
