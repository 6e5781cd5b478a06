// One gateway: its health, readers, configuration and operations.

/** @import { Gateway, Json, State, View } from "./types.js" */
import { gatewayCondition, gatewayKind } from "./condition.js";
import { configPanel } from "./config-panel.js";
import { el, morph } from "./dom.js";
import { eventLog } from "./event-log.js";
import { fleetTable } from "./fleet-table.js";
import { duration, number } from "./format.js";
import { scopeFrame } from "./heading.js";
import { operationsPanel } from "./operations-panel.js";
import { presenceCard } from "./presence.js";
import { remote } from "./remote.js";
import { figure, tabs } from "./widgets.js";

/** @param {Gateway} gateway */
function figures({ reads_per_s, outbox, uptime_s, revision, memory_kb, cpu_percent }) {
  return [
    figure("Reads per second", number(reads_per_s)),
    figure(
      "Backlog",
      number(outbox?.depth),
      outbox?.depth ? `oldest ${duration(outbox.age_s)}` : "",
    ),
    figure("Uptime", duration(uptime_s), revision === undefined ? "" : `revision ${revision}`),
    figure(
      "Memory",
      number(memory_kb && memory_kb / 1024, "MB"),
      cpu_percent === undefined ? "" : `${number(cpu_percent)}% of a core`,
    ),
  ];
}

/** @param {string} name @returns {View} */
export function gatewayView(name) {
  const scope = { gateway: name };
  const target = remote(scope);
  const summary = el("div", { class: "figures" });
  const readers = el("section", { class: "card" });
  const presence = presenceCard(name);
  const log = eventLog();
  const overview = el(
    "div",
    {},
    summary,
    el(
      "div",
      { class: "stack" },
      readers,
      el("div", { class: "pair" }, log.element, presence.element),
    ),
  );
  const frame = scopeFrame(
    scope,
    tabs([{ name: "Overview", element: overview }, configPanel(target), operationsPanel(target)]),
  );

  /** @param {State} state */
  function update(state) {
    const gateway = state.fleet.get(name);
    frame.update(state, gateway && gatewayCondition(gateway), gateway && gatewayKind(gateway));
    target.update(state, gateway?.state === "online");
    if (!gateway) return;
    morph(summary, ...figures(gateway));
    morph(readers, fleetTable([gateway]));
    presence.update(state);
    log.draw();
  }

  /** @param {string} kind @param {Json} message */
  function take(kind, message) {
    if (kind === "presence") presence.take(message);
    else log.take(message);
  }

  return { element: frame.element, update, take };
}
