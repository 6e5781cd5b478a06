// Commands to gateways and readers.

/** @import { Json, Reply, Scope } from "./types.js" */
import { authorization } from "./token.js";

const MAX_PAGES = 500;

/** @typedef {{id?: string, timeout_ms?: number}} Options */

export function newId() {
  const bytes = crypto.getRandomValues(new Uint8Array(12));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/**
 * One request and its reply. A failure of any kind is a reply too.
 * @param {Scope} scope
 * @param {string} op
 * @param {Json} [args]
 * @param {Options} [options]
 * @returns {Promise<Reply>}
 */
export async function send(scope, op, args = {}, options = {}) {
  try {
    const response = await fetch("api/command", {
      method: "POST",
      headers: { ...authorization(), "Content-Type": "application/json" },
      body: JSON.stringify({ ...scope, op, args, ...options }),
    });
    const reply = await response.json();
    if (reply.ok) return { ok: true, result: reply.result ?? {} };
    return { ok: false, error: { code: reply.error.code, message: reply.error.message ?? "" } };
  } catch {
    const message =
      "the dashboard did not answer; the command may or may not have been carried out";
    return { ok: false, error: { code: "outcome_unknown", message } };
  }
}

/**
 * Joins the pages of a result. One list is split over the pages and every other field is repeated,
 * so the list to join is the one that differs between them.
 * @param {Json[]} pages
 * @returns {Json}
 */
function join(pages) {
  if ("json_part" in pages[0]) return JSON.parse(pages.map((page) => page.json_part).join(""));
  const whole = { ...pages[0] };
  delete whole.next_cursor;
  for (const [key, first] of Object.entries(whole)) {
    const differs = pages.some((page) => JSON.stringify(page[key]) !== JSON.stringify(first));
    if (Array.isArray(first) && differs) whole[key] = pages.flatMap((page) => page[key] ?? []);
  }
  return whole;
}

/**
 * The same as `send`, with the pages of a long result joined.
 * @param {Scope} scope
 * @param {string} op
 * @param {Json} [args]
 * @param {Options} [options]
 * @returns {Promise<Reply>}
 */
export async function command(scope, op, args = {}, options = {}) {
  const pages = [];
  let reply = await send(scope, op, args, options);
  while (reply.ok && pages.push(reply.result) < MAX_PAGES) {
    const cursor = reply.result.next_cursor;
    if (!cursor) return { ok: true, result: join(pages) };
    // These work out each page anew, so they need their arguments again.
    const needsArgs = op === "presence.list" || op === "list.get";
    reply = await send(scope, op, needsArgs ? { ...args, cursor } : { cursor });
  }
  if (!reply.ok) return reply;
  return { ok: false, error: { code: "too_large", message: "the result is too long to show" } };
}
