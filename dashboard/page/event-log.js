// The events that have come since a view was opened, and among them the changes of state, which
// have no event of their own.

/** @import { Condition } from "./condition.js" */
/** @import { Json, State } from "./types.js" */
import { el, morph } from "./dom.js";
import { clock, plain } from "./format.js";
import { repeatFilter } from "./repeats.js";
import { card, empty } from "./widgets.js";

const MAX_EVENTS = 100;
const MAX_DETAIL_LENGTH = 500;

/** @typedef {{time: string | number, type: string, detail: string}} Row */

/** @param {Json} event @returns {Row} */
function rowOf({ time, type, ...rest }) {
  const spell = (/** @type {unknown} */ value) =>
    Array.isArray(value) && typeof value[0] === "object" ? value.length : plain(value);
  const details = Object.entries(rest)
    .filter(([key]) => key !== "seq")
    .map(([key, value]) => `${key}: ${spell(value)}`);
  if (type === "overflow") details.unshift("The reader's own buffer was full, and reads were lost");
  return {
    time: plain(time),
    type: plain(type),
    detail: details.join(" · ").slice(0, MAX_DETAIL_LENGTH),
  };
}

/** @param {Row} row */
function draw({ time, type, detail }) {
  return el(
    "tr",
    {},
    el("td", { class: "muted" }, clock(time)),
    el("td", {}, el("strong", {}, type)),
    el("td", { class: "detail" }, detail),
  );
}

export class EventLog {
  name = "Events";
  #body = el("div");
  element = card("Events", this.#body);
  /** When events may last have been missed, in words; empty if never. */
  missed = "";
  /** The newest first. @type {Row[]} */
  #rows = [];
  #withoutRepeats = repeatFilter();
  /** @type {Condition | undefined} */
  #condition;
  #wasLive = false;
  #dropped = 0;

  /** @param {Row[]} rows */
  #add(rows) {
    this.#rows = [...rows.reverse(), ...this.#rows].slice(0, MAX_EVENTS);
  }

  /** Returns the events that are new. @param {Json} message */
  take(message) {
    const events = this.#withoutRepeats(message, message.events);
    this.#add(events.slice(-MAX_EVENTS).map(rowOf));
    return events;
  }

  /** @param {State} state @param {Condition | undefined} condition */
  update({ live, about }, condition) {
    const time = Date.now();
    const dropped = about?.dropped_events ?? 0;
    if ((this.#wasLive && !live) || dropped > this.#dropped) {
      const why = live ? "This browser was too slow" : "The page lost its connection";
      this.missed = `${why} at ${clock(time)}, so some may be missing.`;
      this.#add([{ time, type: "Missed", detail: `${why}, so events may be missing here.` }]);
    }
    this.#wasLive = live;
    this.#dropped = dropped;

    const before = this.#condition;
    if (live && condition && condition.word !== before?.word) {
      const already = before ? "" : "Already so when this page was opened. ";
      if (before || condition.fault)
        this.#add([{ time, type: condition.word, detail: already + condition.fault }]);
      this.#condition = condition;
    }
    morph(
      this.#body,
      this.#rows.length
        ? el("table", { class: "events" }, el("tbody", {}, ...this.#rows.map(draw)))
        : empty("No events yet", "Those that happen while this page is open appear here."),
    );
  }
}
