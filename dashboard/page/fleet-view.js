// Every gateway and reader, those in trouble first.

/** @import { Gateway, State, View } from "./types.js" */
import * as condition from "./condition.js";
import { button, el, morph, onAction } from "./dom.js";
import { fleetTable } from "./fleet-table.js";
import { NOTHING, byName, counted, number } from "./format.js";
import { empty, figure, loading, searchBox } from "./widgets.js";

const PAGE_SIZE = 25;

// Kept while the page is open, so that coming back from a reader finds the list as it was.
const choice = { search: "", onlyTrouble: false, page: 0 };

/** A gateway's record is replaced when it changes. @type {WeakMap<Gateway, Digest>} */
const digests = new WeakMap();

/** @typedef {{gateway: Gateway, severity: number, text: string}} Digest */

/** @param {Gateway} gateway */
function digestOf(gateway) {
  const known = digests.get(gateway);
  if (known) return known;
  const own = condition.gatewayCondition(gateway);
  const words = [gateway.gateway, condition.gatewayKind(gateway), own.word, own.fault];
  for (const [name, reader] of Object.entries(gateway.readers)) {
    const { word, fault } = condition.readerCondition(reader);
    words.push(name, condition.readerKind(reader), word, fault);
  }
  const text = words.join(" ").toLowerCase();
  const digest = { gateway, severity: condition.severity(gateway), text };
  digests.set(gateway, digest);
  return digest;
}

/** Undefined if none of them is known. @param {(number | undefined)[]} values */
function sum(values) {
  const known = values.filter((value) => typeof value === "number");
  return known.length ? known.reduce((a, b) => a + b) : undefined;
}

/** @param {string} name @param {{state: string}[]} all @param {boolean} isKnown */
function onlineFigure(name, all, isKnown) {
  const online = all.filter(({ state }) => state === "online").length;
  if (!isKnown) return figure(name, NOTHING);
  const note = online < all.length ? `${number(all.length - online)} not online` : "";
  return figure(name, `${number(online)} / ${number(all.length)}`, note, "bad");
}

/** @param {State} state */
function figures({ fleet, synced, about }) {
  const gateways = [...fleet.values()];
  const isKnown = synced && Boolean(about?.broker.connected);
  const readers = gateways.flatMap((gateway) => Object.values(gateway.readers));
  const unheard = gateways.filter((one) => one.state === "online" && !one.outbox).length;
  const note = unheard ? `${counted(unheard, "gateway")} yet to report` : "";
  return [
    onlineFigure("Gateways online", gateways, isKnown),
    onlineFigure("Readers online", readers, isKnown),
    figure("Reads per second", number(sum(gateways.map((one) => one.reads_per_s))), note),
    figure("Backlog", number(sum(gateways.map((one) => one.outbox?.depth))), note),
  ];
}

/** @param {Digest[]} all */
function chosenOf(all) {
  const words = choice.search.toLowerCase().split(/\s+/);
  return all
    .filter(
      ({ severity, text }) =>
        (severity || !choice.onlyTrouble) && words.every((word) => text.includes(word)),
    )
    .sort((a, b) => b.severity - a.severity || byName(a.gateway.gateway, b.gateway.gateway))
    .map(({ gateway }) => gateway);
}

/** @param {number} total */
function pager(total) {
  const first = choice.page * PAGE_SIZE;
  const last = Math.min(first + PAGE_SIZE, total);
  return el(
    "footer",
    {},
    el("span", {}, `${number(first + 1)}–${number(last)} of ${counted(total, "gateway")}`),
    el("button", { "data-action": "page", value: -1, disabled: first === 0 }, "Previous"),
    el("button", { "data-action": "page", value: 1, disabled: last === total }, "Next"),
  );
}

/** @param {State} state @param {Gateway[]} chosen */
function listing({ fleet, synced, live, about }, chosen) {
  if (!synced) return [loading("Loading the fleet…")];
  if (!fleet.size && !live) return [empty("Nothing to show", "The fleet appears once connected.")];
  if (!fleet.size) {
    return [
      empty(
        "No gateways yet",
        `Nothing has been heard under ${about?.prefix}/. Start one with`,
        el("code", {}, `rfid2mqtt run --port /dev/ttyUSB0 --broker ${about?.broker.url}`),
      ),
    ];
  }
  if (!chosen.length && choice.search) return [empty("Nothing matches", "Try fewer words.")];
  if (!chosen.length) return [empty("No known faults", "No gateway or reader needs attention.")];
  choice.page = Math.min(choice.page, Math.ceil(chosen.length / PAGE_SIZE) - 1);
  const shown = chosen.slice(choice.page * PAGE_SIZE, (choice.page + 1) * PAGE_SIZE);
  return [fleetTable(shown), chosen.length > PAGE_SIZE && pager(chosen.length)];
}

/** @returns {View} */
export function fleetView() {
  /** @type {State} */
  let latest;
  const summary = el("div", { class: "figures" });
  const list = el("div");
  const search = searchBox("Search gateways, readers, groups and faults");
  const all = button("All", () => choose({ onlyTrouble: false, page: 0 }));
  const trouble = button("", () => choose({ onlyTrouble: true, page: 0 }));

  /** @param {State} state */
  function update(state) {
    latest = state;
    const digested = [...state.fleet.values()].map(digestOf);
    const troubled = digested.filter(({ severity }) => severity).length;
    morph(trouble, "Needs attention", troubled > 0 && el("b", {}, number(troubled)));
    all.setAttribute("aria-pressed", String(!choice.onlyTrouble));
    trouble.setAttribute("aria-pressed", String(choice.onlyTrouble));
    morph(summary, ...figures(state));
    morph(list, ...listing(state, chosenOf(digested)));
  }

  /** @param {Partial<typeof choice>} change */
  function choose(change) {
    Object.assign(choice, change);
    update(latest);
  }

  search.value = choice.search;
  search.addEventListener("input", () => choose({ search: search.value, page: 0 }));
  onAction(list, (_, step) => {
    choose({ page: choice.page + Number(step) });
    search.scrollIntoView({ block: "center" });
  });
  const element = el(
    "div",
    {},
    el("header", { class: "heading" }, el("h1", {}, "Fleet")),
    summary,
    el(
      "section",
      { class: "card" },
      el("header", {}, search, el("div", { class: "segments" }, all, trouble)),
      list,
    ),
  );
  return { element, update };
}
