// The rules that have fired since the view was opened.

/** @import { EventLog } from "./event-log.js" */
/** @import { Json, State } from "./types.js" */
import { healthAge } from "./condition.js";
import { el, isShown, morph } from "./dom.js";
import { NOTHING, clock, number, plain } from "./format.js";
import { empty, grid, pill } from "./widgets.js";

const MAX_EVENTS = 200;

/** @param {Json} event */
function pulseOf({ pulsed, reason, message }) {
  if (pulsed === undefined) return NOTHING;
  if (pulsed === true) return pill("Pulsed", "good");
  const word = reason === "outcome_unknown" ? "Not confirmed" : "Not pulsed";
  return el("span", {}, pill(word, "bad"), ` ${plain(message ?? reason)}`);
}

/** @param {Json} event */
function cellsOf(event) {
  const { time, rule, reader, antenna, zone, direction, epc, uid, name } = event;
  const place = [reader, antenna && `antenna ${plain(antenna)}`, zone, direction];
  return [
    clock(plain(time)),
    el("strong", {}, plain(rule)),
    place.filter(Boolean).map(plain).join(" · "),
    el("span", { class: "mono" }, plain(epc ?? uid)),
    plain(name),
    pulseOf(event),
  ];
}

/** @param {string} gateway @param {EventLog} log */
export function rulesPanel(gateway, log) {
  /** The newest first. @type {Json[]} */
  let events = [];
  const totals = el("span", { class: "muted" });
  const body = el("div");
  const element = el(
    "section",
    { class: "card" },
    el("header", {}, el("h2", {}, "Rule events"), totals),
    body,
  );

  /** @param {Json[]} fresh */
  function take(fresh) {
    events = [...fresh.filter(({ type }) => type === "rule").reverse(), ...events].slice(
      0,
      MAX_EVENTS,
    );
  }

  /** @param {State} state */
  function update({ fleet }) {
    const record = fleet.get(gateway);
    if (!record || !isShown(element)) return;
    const { fired, pulsed, dropped } = record.rules ?? {};
    const counts = `${number(fired)} fired, ${number(pulsed)} pulsed, ${number(dropped)} dropped`;
    morph(totals, fired !== undefined && `Since its start, ${healthAge(record)}: ${counts}`);
    morph(
      body,
      events.length
        ? grid(["Time", "Rule", "Where", "Tag", "Name", "Output"], events.map(cellsOf))
        : empty(
            "No rule has fired while this page was open",
            "Rules are made under Configuration.",
          ),
      log.missed !== "" && el("footer", {}, log.missed),
    );
  }

  return { name: "Rules", element, take, update };
}
