// Picks the view for the address, and feeds it from the server's events.

/** @import { About, Gateway, Json, Overlay, Scope, State, View } from "./types.js" */
import { forgetDrafts, hasUnsentDraft } from "./draft.js";
import { fleetView } from "./fleet-view.js";
import { NAME } from "./format.js";
import { showConnection } from "./frame.js";
import { gatewayView } from "./gateway-view.js";
import { groupView } from "./group-view.js";
import { readerView } from "./reader-view.js";
import { signInView } from "./sign-in.js";
import { follow } from "./stream.js";
import { hasToken, setToken, takeTokenFromLink } from "./token.js";

const DRAW_MS = 500;

const main = /** @type {HTMLElement} */ (document.getElementById("view"));
let leave = () => {};

/** @returns {Scope} */
function scopeInAddress() {
  const [gateway = "", reader = ""] = location.hash.slice(2).split("?")[0].split("/");
  if (gateway.startsWith("@") && NAME.test(gateway.slice(1))) return { group: gateway.slice(1) };
  if (!NAME.test(gateway)) return {};
  return NAME.test(reader) ? { gateway, reader } : { gateway };
}

/** @param {Scope} scope @returns {View} */
function viewOf({ gateway, reader, group }) {
  if (group) return groupView(group);
  if (!gateway) return fleetView();
  return reader ? readerView(gateway, reader) : gatewayView(gateway);
}

/** @param {boolean} wasRefused */
function askForToken(wasRefused) {
  leave();
  setToken("");
  // A token that has merely run out should not cost what was typed.
  if (!wasRefused) forgetDrafts();
  document.title = "Sign in · rfid2mqtt";
  showConnection(undefined);
  main.replaceChildren(signInView(wasRefused, route));
  main.querySelector("input")?.focus();
}

/** @param {Scope} scope */
function show(scope) {
  const view = viewOf(scope);
  /** @type {State} */
  const state = { fleet: new Map(), synced: false, live: false };
  // After a reconnect the old fleet stays on screen until the new one has arrived in full.
  let arriving = state.fleet;
  /** @type {string | undefined} */
  let lostBecause;

  function draw() {
    if (!hasToken()) return askForToken(false);
    state.live = lostBecause === undefined && Boolean(state.about?.broker.connected);
    showConnection(state, lostBecause);
    view.update(state);
  }

  /** @param {string} name @param {Json} data */
  function event(name, data) {
    if (name === "dashboard") state.about = /** @type {About} */ (data);
    else if (name === "overlay") state.overlay = /** @type {Overlay} */ (data);
    else if (name === "gateway")
      arriving.set(data.gateway, /** @type {Gateway} */ ({ ...data, receivedAt: Date.now() }));
    else if (name === "removed") arriving.delete(data.gateway);
    else if (name !== "synced") view.take?.(name, data);
    else {
      Object.assign(state, { fleet: arriving, synced: true });
      lostBecause = undefined;
      draw();
    }
  }

  const timer = setInterval(() => document.hidden || draw(), DRAW_MS);
  const stop = follow(scope, {
    event,
    opened: () => (arriving = new Map()),
    lost: (reason) => (lostBecause = reason),
    refused: () => askForToken(true),
  });
  view.element.addEventListener("tabchange", draw);
  leave = () => {
    clearInterval(timer);
    stop();
    document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
  };
  document.title = [
    scope.reader,
    scope.group ? `@${scope.group}` : (scope.gateway ?? "Fleet"),
    "rfid2mqtt",
  ]
    .filter(Boolean)
    .join(" · ");
  main.replaceChildren(view.element);
  draw();
}

function route() {
  takeTokenFromLink();
  leave();
  if (hasToken()) show(scopeInAddress());
  else askForToken(false);
}

document.getElementById("sign-out")?.addEventListener("click", () => askForToken(false));
// Another tab has signed in or out.
addEventListener(
  "storage",
  () => hasToken() === Boolean(main.querySelector(".sign-in")) && route(),
);
addEventListener("beforeunload", (event) => hasUnsentDraft() && event.preventDefault());
addEventListener("hashchange", () => {
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
  route();
});
addEventListener("keydown", (event) => {
  if (event.key !== "/" || document.activeElement?.closest("input, textarea, select, dialog"))
    return;
  event.preventDefault();
  /** @type {HTMLElement | null} */ (main.querySelector("input[type=search]"))?.focus();
});
route();
