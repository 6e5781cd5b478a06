// One gateway: its health, readers, configuration, lists, rules, log and operations.

/** @import { Gateway, Json, State, View } from "./types.js" */
import { gatewayCondition, groupsOf, healthAge, versionOf } from "./condition.js";
import { ConfigPanel } from "./config-panel.js";
import { el, morph } from "./dom.js";
import { EventLog } from "./event-log.js";
import { fleetTable } from "./fleet-table.js";
import { duration, number } from "./format.js";
import { GatewayConfig } from "./gateway-config.js";
import { scopeFrame } from "./heading.js";
import { ListsPanel } from "./lists-panel.js";
import { LogPanel } from "./log-panel.js";
import { operationsPanel } from "./operations-panel.js";
import { overlayEditor } from "./overlay-editor.js";
import { OverlayTopic } from "./overlay-topic.js";
import { PresenceCard } from "./presence.js";
import { remote } from "./remote.js";
import { RolloutTable } from "./rollout-table.js";
import { rulesPanel } from "./rules-panel.js";
import { figure, tabs } from "./widgets.js";

/** @param {Gateway} gateway */
function figures(gateway) {
  const { reads_per_s, outbox, uptime_s, memory_kb, cpu_percent } = gateway;
  const age = healthAge(gateway);
  return [
    figure("Reads per second", number(reads_per_s), age),
    figure(
      "Backlog",
      number(outbox?.depth),
      outbox?.depth ? `oldest ${duration(outbox.age_s)}` : "",
    ),
    figure("Uptime", duration(uptime_s)),
    figure(
      "Memory",
      number(memory_kb && memory_kb / 1024, "MB"),
      cpu_percent === undefined ? "" : `${number(cpu_percent)}% of a core`,
    ),
  ];
}

/** @param {PresenceCard} presence @param {EventLog} log */
function overviewPanel(presence, log) {
  const summary = el("div", { class: "figures" });
  const readers = el("section", { class: "card" });
  const pair = el("div", { class: "pair" }, log.element, presence.element);
  return {
    name: "Overview",
    element: el("div", {}, summary, el("div", { class: "stack" }, readers, pair)),
    /** @param {Gateway} gateway */
    update(gateway) {
      morph(summary, ...figures(gateway));
      morph(readers, fleetTable([gateway]));
      presence.update();
    },
  };
}

/** @param {OverlayTopic} topic */
function overlayPanel(topic) {
  const notices = el("div", { class: "stack" });
  const rollout = new RolloutTable(topic);
  const editor = overlayEditor(topic);
  return {
    name: "Overlay",
    element: el("div", { class: "stack" }, notices, rollout.element, editor.element),
    update() {
      morph(notices, ...topic.notices());
      rollout.update();
      editor.update();
    },
  };
}

/** @param {string} name @returns {View} */
export function gatewayView(name) {
  const scope = { gateway: name };
  const target = remote(scope);
  const config = new GatewayConfig(target);
  const topic = new OverlayTopic(scope);
  const presence = new PresenceCard(target);
  const events = new EventLog();
  const overview = overviewPanel(presence, events);
  const configuration = new ConfigPanel(config, topic);
  const rules = rulesPanel(name, events);
  const panels = [
    configuration,
    overlayPanel(topic),
    new ListsPanel(config),
    rules,
    new LogPanel(target),
  ];
  const frame = scopeFrame(scope, tabs([overview, ...panels, operationsPanel(target)]).element);

  /** @param {State} state */
  function update(state) {
    const gateway = state.fleet.get(name);
    const condition = gateway && gatewayCondition(gateway);
    frame.update(state, condition, gateway && versionOf(gateway), gateway && groupsOf(gateway));
    target.update(state, gateway?.state === "online");
    topic.update(state);
    events.update(state, condition);
    if (!gateway) return;
    overview.update(gateway);
    panels.forEach((panel) => panel.update(state));
  }

  /** @param {string} kind @param {Json} message */
  function take(kind, message) {
    if (kind === "presence") return presence.take(message);
    target.takeEvents(message);
    configuration.takeEvents(message);
    rules.take(events.take(message));
  }

  return { element: frame.element, update, take };
}
