// One reader: its tags as they come, its settings and its operations.

/** @import { Remote } from "./remote.js" */
/** @import { Gateway, Json, Reader, State, View } from "./types.js" */
import { answer } from "./answer.js";
import { rateChart } from "./chart.js";
import { command } from "./commands.js";
import { gatewayCondition, readerCondition, readerKind } from "./condition.js";
import { showDialog } from "./dialog.js";
import { button, el } from "./dom.js";
import { eventLog } from "./event-log.js";
import { number } from "./format.js";
import { scopeFrame } from "./heading.js";
import { operationsPanel } from "./operations-panel.js";
import { presenceCard } from "./presence.js";
import { remote } from "./remote.js";
import { settingsPanel } from "./settings-panel.js";
import { tagTable } from "./tag-table.js";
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
  const above = gatewayCondition(gateway);
  if (above.tone !== "bad") return readerCondition(reader);
  return { word: "Unknown", tone: "bad", fault: `Its gateway is ${above.word.toLowerCase()}.` };
}

/** @param {Reader} reader */
function kindOf(reader) {
  const heat = reader.temperature_c === undefined ? "" : ` · ${number(reader.temperature_c, "°C")}`;
  return readerKind(reader) + heat;
}

/** @param {string} gatewayName @param {string} name @returns {View} */
export function readerView(gatewayName, name) {
  const target = remote({ gateway: gatewayName, reader: name });
  const table = tagTable(target);
  const chart = rateChart();
  const presence = presenceCard(gatewayName);
  const log = eventLog();
  const inventory = inventoryButton(target);
  const live = el(
    "div",
    { class: "stack" },
    el("div", { class: "pair" }, chart.element, presence.element),
    table.element,
  );
  const body = tabs([
    { name: "Tags", element: live },
    settingsPanel(target),
    operationsPanel(target),
    { name: "Events", element: log.element },
  ]);
  const frame = scopeFrame(target.scope, body, inventory.element);

  /** @param {State} state */
  function update(state) {
    const gateway = state.fleet.get(gatewayName);
    const reader =
      gateway && Object.hasOwn(gateway.readers, name) ? gateway.readers[name] : undefined;
    frame.update(
      state,
      gateway && reader && conditionOf(gateway, reader),
      reader && kindOf(reader),
    );
    target.update(state, reader?.state === "online");
    inventory.update(reader);
    table.update(state, reader);
    chart.update(state.live);
    presence.update(state);
    log.draw();
  }

  /** @param {string} kind @param {Json} message */
  function take(kind, message) {
    if (kind === "tags") chart.add(table.take(message));
    else if (kind === "presence") presence.take(message);
    else log.take(message);
  }

  return { element: frame.element, update, take };
}
