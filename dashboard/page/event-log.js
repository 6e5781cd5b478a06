// The events that have come since a view was opened.

/** @import { Json } from "./types.js" */
import { el, morph } from "./dom.js";
import { clock, plain } from "./format.js";
import { card, empty } from "./widgets.js";

const MAX_EVENTS = 100;
const MAX_DETAIL_LENGTH = 500;

/** @param {Json} event */
function row({ time, type, ...rest }) {
  const detail = Object.entries(rest)
    .filter(([key]) => key !== "seq")
    .map(([key, value]) => `${key}: ${plain(value)}`);
  return el(
    "tr",
    {},
    el("td", { class: "muted" }, clock(time)),
    el("td", {}, el("strong", {}, plain(type))),
    el("td", { class: "detail" }, detail.join(" · ").slice(0, MAX_DETAIL_LENGTH)),
  );
}

export function eventLog() {
  /** The newest first. @type {Json[]} */
  let events = [];
  const body = el("div");

  /** @param {Json} message */
  function take(message) {
    events = [...[...message.events].reverse(), ...events].slice(0, MAX_EVENTS);
  }

  function draw() {
    morph(
      body,
      events.length
        ? el("table", { class: "events" }, el("tbody", {}, ...events.map(row)))
        : empty("No events yet", "Those that happen while this page is open appear here."),
    );
  }

  return { element: card("Events", body), take, draw };
}
