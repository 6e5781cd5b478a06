// One reader: its tags and passes as they come, its settings, diagnosis and operations.

/** @import { Remote } from "./remote.js" */
/** @import { Gateway, Json, Reader, State, View } from "./types.js" */
import { answer } from "./answer.js";
import { rateChart } from "./chart.js";
import { command } from "./commands.js";
import { gatewayCondition, readerCondition, readerKind } from "./condition.js";
import { diagnosisPanel } from "./diagnosis-panel.js";
import { showDialog } from "./dialog.js";
import { button, el } from "./dom.js";
import { EventLog } from "./event-log.js";
import { number } from "./format.js";
import { scopeFrame } from "./heading.js";
import { LiveReads } from "./live-reads.js";
import { operationsPanel } from "./operations-panel.js";
import { passesPanel } from "./passes-panel.js";
import { PresenceCard } from "./presence.js";
import { remote } from "./remote.js";
import { SettingsPanel } from "./settings-panel.js";
import { TagTable } from "./tag-table.js";
import { valueAt } from "./tree.js";
import { tabs } from "./widgets.js";

/** @param {Remote} target */
function inventoryButton(target) {
  let isStopped = false;
  let isWaiting = false;
  const element = button("", async () => {
    if (isWaiting) return;
    isWaiting = true;
    const reply = await command(target.scope, isStopped ? "inventory.start" : "inventory.stop");
    isWaiting = false;
    if (!reply.ok) showDialog("That did not work", el("div", { class: "padded" }, answer(reply)));
  });

  /** @param {Reader | undefined} reader */
  function update(reader) {
    isStopped = reader?.inventory === "stopped";
    element.textContent = isStopped ? "Start reading" : "Stop reading";
    element.className = isStopped ? "primary" : "";
    element.hidden = target.isReadOnly || !reader;
    element.disabled = !target.isOnline;
  }

  return { element, update };
}

/** @param {Gateway} gateway @param {Reader} reader */
function conditionOf(gateway, reader) {
  if (gateway.state === "online") return readerCondition(reader);
  const { word, tone, fault } = gatewayCondition(gateway);
  return { word: "Unknown", tone, fault: `Its gateway is ${word.toLowerCase()}. ${fault}.` };
}

/** @param {Reader} reader */
function kindOf(reader) {
  const heat = reader.temperature_c === undefined ? "" : ` · ${number(reader.temperature_c, "°C")}`;
  return readerKind(reader) + heat;
}

/** @param {string} gatewayName @param {string} name @returns {View} */
export function readerView(gatewayName, name) {
  const host = remote({ gateway: gatewayName });
  const target = remote({ gateway: gatewayName, reader: name });
  const reads = new LiveReads(target);
  const table = new TagTable(target, reads);
  const chart = rateChart(reads);
  const presence = new PresenceCard(host);
  const events = new EventLog();
  const passes = passesPanel(target, events);
  const settings = new SettingsPanel(target);
  const diagnosis = diagnosisPanel(target, reads);
  const inventory = inventoryButton(target);
  const live = el(
    "div",
    { class: "stack" },
    el("div", { class: "pair" }, chart.element, presence.element),
    table.element,
  );
  const body = tabs([
    { name: "Tags", element: live },
    passes,
    settings,
    diagnosis,
    operationsPanel(target, reads),
    events,
  ]);
  const frame = scopeFrame(target.scope, body.element, inventory.element);

  /** @param {State} state */
  function update(state) {
    const gateway = state.fleet.get(gatewayName);
    /** @type {Reader | undefined} */
    const reader = valueAt(gateway?.readers, [name]);
    const condition = gateway && reader && conditionOf(gateway, reader);
    frame.update(state, condition, reader && kindOf(reader));
    host.update(state, gateway?.state === "online");
    target.update(state, reader?.state === "online");
    inventory.update(reader);
    events.update(state, condition);
    if (!gateway || !reader) return;
    reads.update(host.isOnline);
    table.update(state, reader);
    diagnosis.update(gateway, reader);
    [chart, presence, passes, settings].forEach((part) => part.update());
  }

  /** @param {string} kind @param {Json} message */
  function take(kind, message) {
    if (kind === "tags") return reads.takeReports(message);
    if (kind === "presence") return presence.take(message);
    [host, target].forEach((each) => each.takeEvents(message));
    passes.take(events.take(message), message.stream);
  }

  return { element: frame.element, update, take };
}
