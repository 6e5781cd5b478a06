// The bar and the banner around every view, which say whether what it shows is current.

/** @import { State } from "./types.js" */
import { el, morph } from "./dom.js";
import { pill } from "./widgets.js";

/** @param {string} id */
function part(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * @param {State} state
 * @param {string | undefined} lostBecause
 * @returns {{word: string, tone: string, title?: string, detail?: string}}
 */
function connectionOf({ about }, lostBecause) {
  if (lostBecause !== undefined) {
    const detail = lostBecause || "What you see may be out of date. Trying again…";
    return { word: "Disconnected", tone: "bad", title: "The dashboard does not answer.", detail };
  }
  if (!about) return { word: "Connecting", tone: "idle" };
  if (!about.broker.connected) {
    const detail = about.broker.error ?? "Connecting…";
    return {
      word: "No broker",
      tone: "bad",
      title: "The dashboard cannot reach its broker.",
      detail,
    };
  }
  // The views that need overlays name those rules themselves.
  if (about.broker.refused_subscriptions?.some((topic) => !/\/(config|desired)$/.test(topic))) {
    const detail = "Some data is missing. The dashboard's log names the topics.";
    return { word: "Live", tone: "warn", title: "The broker refused a subscription.", detail };
  }
  return { word: "Live", tone: "good" };
}

/**
 * @param {State | undefined} state Undefined while signed out
 * @param {string} [lostBecause] Set while the dashboard does not answer
 */
export function showConnection(state, lostBecause) {
  const connection = state && connectionOf(state, lostBecause);
  morph(part("connection"), connection && pill(connection.word, connection.tone));
  morph(part("banner"), el("strong", {}, connection?.title), " ", connection?.detail);
  part("banner").hidden = !connection?.title;
  part("mode").hidden = !state?.about?.read_only;
  part("sign-out").hidden = !state;
  part("view").classList.toggle("stale", connection?.tone === "bad");
}
