// JSON as people type it. The dashboard reads it with the gateway's own parser, so it may have
// whatever the configuration file may.

/** @import { Failure } from "./types.js" */
import { request } from "./commands.js";

const RETRY_MS = 1000;

/**
 * The result has `value`, and `lines` by dotted path. It waits for a dashboard that is away.
 * @param {string} text
 * @param {() => boolean} isWanted
 */
export async function parseJson(text, isWanted) {
  for (;;) {
    const reply = await request("api/parse/json", text);
    if (reply.ok || reply.error.code !== "outcome_unknown" || !isWanted()) return reply;
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

/** @param {Failure} error */
export function describeJsonError({ line, message }) {
  return line ? `Line ${line}: ${message}` : message;
}

/**
 * Gives a gateway's error the line of the key that it names, or of the nearest one above that.
 * @param {Failure} error
 * @param {Record<string, number>} lines
 * @returns {Failure}
 */
export function locate(error, lines) {
  const named = error.message.replace(/^rolled back: /, "");
  const paths = Object.keys(lines)
    .filter((path) => named.startsWith(path) && /^[.:[ ]/.test(named.slice(path.length)))
    .sort((a, b) => b.length - a.length);
  return { ...error, line: lines[paths[0]] };
}
