// What a gateway's or a reader's fields mean for whoever looks after it.

/** @import { Gateway, Reader } from "./types.js" */
import { counted, duration, number, plain } from "./format.js";

/** @typedef {{word: string, tone: string, fault: string}} Condition */

const LATE_BACKLOG_S = 30;

/** @param {Gateway} gateway */
function faultOf({ outbox, mqtt }) {
  if (outbox?.error) return plain(outbox.error);
  if (mqtt?.refused_topic_count) {
    return `The broker refuses ${counted(mqtt.refused_topic_count, "topic")}`;
  }
  if (outbox?.depth && (outbox.age_s ?? 0) >= LATE_BACKLOG_S) {
    return `Reports are ${duration(outbox.age_s)} behind`;
  }
  const days = mqtt?.certificate_expires_in_days;
  if (days !== undefined) return `Its certificate expires in ${counted(days, "day")}`;
  return outbox?.dropped ? `${number(outbox.dropped)} dropped since its start` : "";
}

/** @param {Gateway} gateway @returns {Condition} */
export function gatewayCondition(gateway) {
  const fault = faultOf(gateway);
  switch (gateway.state) {
    case "online":
      return { word: "Online", tone: fault ? "warn" : "good", fault };
    case "offline":
      return { word: "Offline", tone: "bad", fault: "Not connected to the broker" };
    case "silent":
      return { word: "Silent", tone: "bad", fault: "Its health messages have stopped" };
    default:
      return { word: "Unknown", tone: "idle", fault: "" };
  }
}

/** @param {Reader} reader @returns {Condition} */
export function readerCondition({ state, inventory, error }) {
  const fault = error ? plain(error) : "";
  if (state === "offline") return { word: "Offline", tone: "bad", fault };
  if (state === "connecting") return { word: "Connecting", tone: "warn", fault };
  if (state !== "online") return { word: "Unknown", tone: "idle", fault };
  if (inventory === "stopped") return { word: "Stopped", tone: fault ? "warn" : "idle", fault };
  const word = inventory === "waiting" ? "Awaits trigger" : "Reading";
  return { word, tone: fault ? "warn" : "good", fault };
}

/** 2 if it or a reader is down, 1 for a lesser fault, else 0. @param {Gateway} gateway */
export function severity(gateway) {
  const all = [gatewayCondition(gateway), ...Object.values(gateway.readers).map(readerCondition)];
  if (all.some(({ tone }) => tone === "bad")) return 2;
  return all.some(({ tone }) => tone === "warn") ? 1 : 0;
}

/** @param {Reader} reader */
export function readerKind({ driver, model, firmware }) {
  return [driver, model, firmware && `firmware ${firmware}`].filter(Boolean).join(" · ");
}

/** @param {Gateway} gateway */
export function gatewayKind({ version, groups }) {
  const names = Array.isArray(groups) ? groups.map((group) => `@${group}`) : [];
  return [version && `v${version}`, ...names].filter(Boolean).join(" · ");
}
