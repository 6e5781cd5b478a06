// The server's events. EventSource cannot send the token in a header, so this reads them itself.

/** @import { Json, Scope } from "./types.js" */
import { authorization } from "./token.js";
import { parsePrintable } from "./tree.js";

const RETRY_MS = 2000;
// The server sends something every second.
const SILENCE_MS = 15000;

/**
 * @typedef {object} Listener
 * @property {() => void} opened
 * @property {(name: string, data: Json) => void} event
 * @property {(reason: string) => void} lost It goes on trying
 * @property {() => void} refused The token is wrong, and it has stopped
 */

/**
 * @param {ReadableStream<Uint8Array>} body
 * @param {Listener} listener
 * @param {() => void} heard
 */
async function readEvents(body, listener, heard) {
  const reader = body.getReader();
  const decoder = new TextDecoder();
  let rest = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    heard();
    const blocks = (rest + decoder.decode(chunk.value, { stream: true })).split("\n\n");
    rest = blocks.pop() ?? "";
    for (const block of blocks) {
      const [name, data] = block.split("\n").map((line) => line.slice(line.indexOf(" ") + 1));
      listener.event(name, parsePrintable(data));
    }
  }
}

/**
 * Follows a scope until the returned function is called.
 * @param {Scope} scope
 * @param {Listener} listener
 */
export function follow(scope, listener) {
  let attempt = new AbortController();
  let timer = 0;
  let stopped = false;

  /** @param {() => void} action @param {number} ms */
  function schedule(action, ms) {
    clearTimeout(timer);
    timer = setTimeout(action, ms);
  }

  async function connect() {
    attempt = new AbortController();
    const heard = () => schedule(() => attempt.abort(), SILENCE_MS);
    let reason = "";
    try {
      heard();
      const url = `api/events?${new URLSearchParams(scope)}`;
      const headers = authorization();
      const response = await fetch(url, { headers, signal: attempt.signal });
      // Another tab may have been given a new token meanwhile.
      const isSameToken = headers.Authorization === authorization().Authorization;
      if (response.status === 401 && isSameToken) return listener.refused();
      if (response.ok && response.body) {
        listener.opened();
        await readEvents(response.body, listener, heard);
      } else {
        reason = (await response.json()).error.message;
      }
    } catch (error) {
      console.debug("The event stream ended:", error);
    }
    attempt.abort();
    if (stopped) return;
    listener.lost(reason);
    schedule(connect, RETRY_MS);
  }

  connect();
  return () => {
    stopped = true;
    clearTimeout(timer);
    attempt.abort();
  };
}
