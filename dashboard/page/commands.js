// Requests to the dashboard, and through it commands to gateways and readers.

/** @import { Json, Reply, Scope } from "./types.js" */
import { authorization, hasToken } from "./token.js";
import { parsePrintable } from "./tree.js";

const MAX_PAGES = 10000;

/** @typedef {{id?: string, timeout_ms?: number}} Options */

export function newId() {
  const bytes = crypto.getRandomValues(new Uint8Array(12));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/**
 * A GET, or with a body a POST. A failure of any kind is a reply too.
 * @param {string} path
 * @param {BodyInit} [body]
 * @returns {Promise<Reply>}
 */
export async function request(path, body) {
  if (!hasToken()) return { ok: false, error: { code: "unauthorized", message: "sign in first" } };
  try {
    const method = body === undefined ? "GET" : "POST";
    const response = await fetch(path, { method, headers: authorization(), body });
    const reply = parsePrintable(await response.text());
    if (reply.ok) return { ok: true, result: reply.result ?? {} };
    const { code, message = "", line } = reply.error;
    return { ok: false, error: { code, message: String(message), line } };
  } catch {
    const message = "the dashboard did not answer; a change may or may not have been made";
    return { ok: false, error: { code: "outcome_unknown", message } };
  }
}

/**
 * One command, and the first page of its result.
 * @param {Scope} scope
 * @param {string} op
 * @param {Json} [args]
 * @param {Options} [options]
 */
export function send(scope, op, args = {}, options = {}) {
  return request("api/command", JSON.stringify({ ...scope, op, args, ...options }));
}

/**
 * Joins the pages of a result. One list is split over the pages and every other field is repeated,
 * so the list to join is the one that differs between them.
 * @param {Json[]} pages
 * @returns {Json}
 */
function join(pages) {
  if ("json_part" in pages[0]) return parsePrintable(pages.map((page) => page.json_part).join(""));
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
