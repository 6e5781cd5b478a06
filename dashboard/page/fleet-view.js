// Every gateway and reader, those in trouble first.

/** @import { Gateway, State, View } from "./types.js" */
import * as condition from "./condition.js";
import { button, el, morph, onAction } from "./dom.js";
import { fleetTable } from "./fleet-table.js";
import { NOTHING, byName, counted, number } from "./format.js";
import { empty, figure, groupLink, loading, paged, searchBox } from "./widgets.js";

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
function figures({ fleet, synced, live }) {
  const isKnown = synced && live;
  const gateways = isKnown ? [...fleet.values()] : [];
  const readers = gateways.flatMap((gateway) => Object.values(gateway.readers));
  const unheard = gateways.filter((one) => one.state === "online" && !one.outbox).length;
  const note = unheard ? `${counted(unheard, "gateway")} yet to report` : "as last reported";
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

/** @param {Gateway[]} gateways */
function groupLinks(gateways) {
  const names = [...new Set(gateways.flatMap(condition.groupsOf))].sort(byName);
  return names.length ? [el("span", { class: "muted" }, "Groups"), ...names.map(groupLink)] : [];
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
  if (!chosen.length && !live) return [empty("Not known", "Faults show again once connected.")];
  if (!chosen.length) return [empty("No known faults", "No gateway or reader needs attention.")];
  const { items, footer } = paged(chosen, choice.page, "gateway");
  return [fleetTable(items), footer];
}

/** @returns {View} */
export function fleetView() {
  /** @type {State} */
  let latest;
  const summary = el("div", { class: "figures" });
  const groups = el("nav", { class: "groups", "aria-label": "Groups" });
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
    morph(groups, ...groupLinks([...state.fleet.values()]));
    morph(list, ...listing(state, chosenOf(digested)));
  }

  /** @param {Partial<typeof choice>} change */
  function choose(change) {
    Object.assign(choice, change);
    update(latest);
  }

  search.value = choice.search;
  search.addEventListener("input", () => choose({ search: search.value, page: 0 }));
  onAction(list, (_, page) => {
    choose({ page: Number(page) });
    search.scrollIntoView({ block: "center" });
  });
  const element = el(
    "div",
    {},
    el("header", { class: "heading" }, el("h1", {}, "Fleet"), groups),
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
