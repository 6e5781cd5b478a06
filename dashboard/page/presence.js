// How many tags are in each of a gateway's zones: from presence.list, then kept up by events.

/** @import { Remote } from "./remote.js" */
/** @import { Json } from "./types.js" */
import { command } from "./commands.js";
import { el, morph } from "./dom.js";
import { byName, number, plain } from "./format.js";
import { keyOf } from "./tag-store.js";
import { recordsOf } from "./tree.js";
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

export class PresenceCard {
  #body = el("div");
  element = card("Presence by zone", this.#body);
  /** @type {{stream: string, seq: number, zoneOf: Map<string, string>} | undefined} */
  #known;
  /** Messages that came while the list was on its way. @type {Json[] | undefined} */
  #held;
  #failure = loading("Loading…");
  #isInStep = false;
  #listDueMs = 0;
  #listedChanges = -1;
  #gateway;

  /** @param {Remote} gateway */
  constructor(gateway) {
    this.#gateway = gateway;
  }

  /** @param {Json} message */
  take(message) {
    const known = this.#known;
    if (this.#held && this.#held.length < MAX_HELD_MESSAGES) this.#held.push(message);
    if (this.#held || !known || message.stream !== known.stream) return;
    for (const event of message.events) {
      if (!(event.seq > known.seq)) continue;
      this.#isInStep &&= event.seq === known.seq + 1;
      known.seq = event.seq;
      if (event.type === "departed") known.zoneOf.delete(keyOf(event));
      else known.zoneOf.set(keyOf(event), plain(event.zone));
    }
  }

  async #list() {
    /** @type {Json[]} */
    const meanwhile = (this.#held = []);
    this.#listedChanges = this.#gateway.changes;
    const reply = await command(this.#gateway.scope, "presence.list");
    this.#held = this.#known = undefined;
    this.#isInStep = reply.ok;
    this.#listDueMs = performance.now() + RELIST_MS;
    if (reply.ok) {
      const zoneOf = new Map(
        recordsOf(reply.result.tags).map((tag) => [keyOf(tag), plain(tag.zone)]),
      );
      this.#known = { stream: reply.result.stream, seq: reply.result.seq, zoneOf };
      meanwhile.forEach((message) => this.take(message));
    } else if (reply.error.code === "unsupported") {
      this.#failure = empty("Presence is off", "Turn it on in the gateway's configuration.");
    } else {
      this.#failure = empty("Presence is not known", reply.error.message);
    }
  }

  update() {
    if (!this.#gateway.isOnline) {
      return morph(this.#body, empty("Presence is not known", "The gateway cannot be reached."));
    }
    // Another configuration may have other zones, or no presence at all.
    const hasChanged = this.#listedChanges !== this.#gateway.changes;
    const isDue = !this.#isInStep && performance.now() >= this.#listDueMs;
    if (!this.#held && (hasChanged || isDue)) this.#list();
    const isBehind = this.#known && (!this.#isInStep || this.#held);
    morph(
      this.#body,
      this.#known ? zoneList(this.#known.zoneOf) : this.#failure.cloneNode(true),
      isBehind && el("footer", {}, "These counts may be out of date. Asking again…"),
    );
  }
}
