// Gateways and their readers as rows.

/** @import { Condition } from "./condition.js" */
/** @import { Gateway, Scope } from "./types.js" */
import { gatewayCondition, gatewayKind, readerCondition, readerKind } from "./condition.js";
import { el } from "./dom.js";
import { byName, number } from "./format.js";
import { addressOf, pill } from "./widgets.js";

/** @param {number | undefined} value */
const known = (value) => value !== undefined && number(value);

/**
 * @param {Scope} scope
 * @param {string} kind
 * @param {Condition} condition
 * @param {number | undefined} rate
 * @param {number} [backlog]
 */
function row(scope, kind, { word, tone, fault }, rate, backlog) {
  return el(
    "tr",
    { class: scope.reader ? "reader" : "gateway" },
    el(
      "th",
      { scope: "row" },
      el("a", { href: addressOf(scope) }, scope.reader ?? scope.gateway),
      el("span", { class: "kind" }, kind),
    ),
    el("td", { class: "state" }, pill(word, tone)),
    el("td", { class: "number rate" }, known(rate)),
    el("td", { class: "number backlog" }, known(backlog)),
    el("td", { class: `fault ${tone}` }, fault),
  );
}

/** @param {Gateway} gateway */
function rowsOf(gateway) {
  const scope = { gateway: gateway.gateway };
  const readers = Object.entries(gateway.readers).sort(([a], [b]) => byName(a, b));
  return el(
    "tbody",
    {},
    row(
      scope,
      gatewayKind(gateway),
      gatewayCondition(gateway),
      gateway.reads_per_s,
      gateway.outbox?.depth,
    ),
    ...readers.map(([name, reader]) =>
      row(
        { ...scope, reader: name },
        readerKind(reader),
        readerCondition(reader),
        reader.reads_per_s,
      ),
    ),
  );
}

/** @param {Gateway[]} gateways */
export function fleetTable(gateways) {
  return el(
    "table",
    { class: "fleet" },
    el(
      "thead",
      {},
      el(
        "tr",
        {},
        el("th", {}, "Gateway and readers"),
        el("th", { class: "state" }, "State"),
        el("th", { class: "number rate" }, "Reads/s"),
        el("th", { class: "number backlog" }, "Backlog"),
        el("th", { class: "fault" }, "Fault"),
      ),
    ),
    ...gateways.map(rowsOf),
  );
}
