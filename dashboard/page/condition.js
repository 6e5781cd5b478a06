// What a gateway's or a reader's fields mean for whoever looks after it.

/** @import { Gateway, Reader } from "./types.js" */
import { clock, counted, duration, number, plain } from "./format.js";
import { entriesOf, itemsOf } from "./tree.js";

/** @typedef {{word: string, tone: string, fault: string}} Condition */

const LATE_BACKLOG_S = 30;

/** @param {Gateway} gateway */
function faultOf({ outbox, mqtt, lists }) {
  if (outbox?.error) return plain(outbox.error);
  const [name, list] = entriesOf(lists).find(([, each]) => each?.error) ?? [];
  if (list) return `The list ${name} cannot be read: ${plain(list.error)}`;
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

/** @param {Gateway} gateway */
function departureOf({ reason, offline_since, offline_before }) {
  const when = offline_since
    ? `at ${clock(offline_since)}`
    : `before ${clock(offline_before ?? "")}`;
  if (reason === "stopped") return `Stopped or disconnected cleanly ${when}`;
  if (reason === "lost") return `Lost by the broker ${when}, with no clean stop`;
  return `Left the broker ${when}`;
}

/** @param {Gateway} gateway */
function lastHeard({ heard_s_ago, receivedAt }) {
  if (heard_s_ago === undefined) return "This dashboard has never heard from it";
  return `Last heard at ${clock(receivedAt - heard_s_ago * 1000)}`;
}

/** @param {Gateway} gateway @returns {Condition} */
export function gatewayCondition(gateway) {
  const fault = faultOf(gateway);
  if (gateway.state === "online") return { word: "Online", tone: fault ? "warn" : "good", fault };
  if (gateway.state === "offline") {
    return { word: "Offline", tone: "bad", fault: departureOf(gateway) };
  }
  if (gateway.state === "silent") {
    return { word: "Silent", tone: "bad", fault: `Its health is overdue. ${lastHeard(gateway)}` };
  }
  if (gateway.last_state) {
    return {
      word: "Unknown",
      tone: "bad",
      fault: `Was ${plain(gateway.last_state)} before the outage`,
    };
  }
  return { word: "Unknown", tone: "warn", fault: `No sign of life. ${lastHeard(gateway)}` };
}

/** The age of its rates and counters. @param {Gateway} gateway */
export function healthAgeS({ health_s_ago = 0, receivedAt }) {
  return health_s_ago + (Date.now() - receivedAt) / 1000;
}

/** The same in words. @param {Gateway} gateway */
export function healthAge(gateway) {
  if (gateway.health_s_ago !== undefined) return `as of ${duration(healthAgeS(gateway))} ago`;
  return gateway.state === "online" ? "awaiting its health" : "";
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

/** 2 if it or a reader is down, 1 for a lesser fault or a doubt, else 0. @param {Gateway} gateway */
export function severity(gateway) {
  const all = [gatewayCondition(gateway), ...Object.values(gateway.readers).map(readerCondition)];
  if (all.some(({ tone }) => tone === "bad")) return 2;
  return all.some(({ tone, word }) => tone === "warn" || word === "Unknown") ? 1 : 0;
}

/** @param {Reader} reader */
export function readerKind({ driver, model, firmware }) {
  return [driver, model, firmware && `firmware ${firmware}`].filter(Boolean).join(" · ");
}

/** @param {Gateway} gateway */
export function groupsOf({ groups }) {
  return itemsOf(groups).map(plain);
}

/** @param {Gateway} gateway */
export function versionOf({ version }) {
  return version ? `v${plain(version)}` : "";
}

/** @param {Gateway} gateway */
export function gatewayKind(gateway) {
  const names = groupsOf(gateway).map((group) => `@${group}`);
  return [versionOf(gateway), ...names].filter(Boolean).join(" · ");
}
