// How many tags are in each of a gateway's zones: from presence.list, then kept up by events.

/** @import { Json, State } from "./types.js" */
import { command } from "./commands.js";
import { el, morph } from "./dom.js";
import { byName, number, plain } from "./format.js";
import { keyOf } from "./tag-store.js";
import { card, empty, loading } from "./widgets.js";

const RELIST_MS = 10000;
const MAX_HELD_MESSAGES = 2000;

/** @param {Map<string, string>} zoneOf */
function zoneList(zoneOf) {
  /** @type {Map<string, number>} */
  const counts = new Map();
  zoneOf.forEach((zone) => counts.set(zone, (counts.get(zone) ?? 0) + 1));
  if (!counts.size) return empty("No tags are present");
  const zones = [...counts].sort(([a], [b]) => byName(a, b));
  return el(
    "ul",
    { class: "zones", tabindex: 0 },
    ...zones.map(([zone, count]) =>
      el(
        "li",
        {},
        el("span", {}, zone),
        el("progress", { max: zoneOf.size, value: count, "aria-hidden": "true" }),
        el("strong", {}, number(count)),
      ),
    ),
  );
}

/** @param {string} gateway */
export function presenceCard(gateway) {
  const body = el("div");
  /** @type {{stream: string, seq: number, zoneOf: Map<string, string>} | undefined} */
  let known;
  /** Messages that came while the list was on its way. @type {Json[] | undefined} */
  let held;
  let failure = loading("Loading…");
  let isInStep = false;
  let listDueMs = 0;

  /** @param {Json} message */
  function take(message) {
    if (held && held.length < MAX_HELD_MESSAGES) held.push(message);
    if (held || !known || message.stream !== known.stream) return;
    for (const event of message.events) {
      if (!(event.seq > known.seq)) continue;
      isInStep &&= event.seq === known.seq + 1;
      known.seq = event.seq;
      if (event.type === "departed") known.zoneOf.delete(keyOf(event));
      else known.zoneOf.set(keyOf(event), plain(event.zone));
    }
  }

  async function list() {
    /** @type {Json[]} */
    const meanwhile = (held = []);
    const reply = await command({ gateway }, "presence.list");
    held = known = undefined;
    isInStep = reply.ok;
    listDueMs = performance.now() + RELIST_MS;
    if (reply.ok) {
      /** @type {Json[]} */
      const tags = reply.result.tags;
      const zoneOf = new Map(tags.map((tag) => [keyOf(tag), plain(tag.zone)]));
      known = { stream: reply.result.stream, seq: reply.result.seq, zoneOf };
      meanwhile.forEach(take);
    } else if (reply.error.code === "unsupported") {
      failure = empty("Presence is off", "Add a presence block to the gateway's configuration.");
    } else {
      failure = empty("Presence is not known", plain(reply.error.message));
    }
  }

  /** @param {State} state */
  function update({ fleet, live }) {
    const { state, stream } = fleet.get(gateway) ?? {};
    if (!live || state !== "online") {
      isInStep = false;
      listDueMs = 0;
      return morph(body, empty("Presence is not known", "The gateway cannot be reached."));
    }
    isInStep &&= known?.stream === stream;
    if (!isInStep && !held && performance.now() >= listDueMs) list();
    morph(body, known ? zoneList(known.zoneOf) : failure.cloneNode(true));
  }

  return { element: card("Presence by zone", body), update, take };
}
