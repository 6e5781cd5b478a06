// The `desired` topic of a group or a gateway: what it holds, what keeps the dashboard from using
// it, and publishing a new overlay or the one before.

/** @import { Child } from "./dom.js" */
/** @import { Gateway, Json, Overlay, Scope, State } from "./types.js" */
import { answer, changeTable, outcomeNotice } from "./answer.js";
import { command, request } from "./commands.js";
import { confirm } from "./dialog.js";
import { el } from "./dom.js";
import { counted, plain } from "./format.js";
import { describeJsonError, locate } from "./json-text.js";
import { differences } from "./tree.js";
import { loading, notice } from "./widgets.js";

const CHECK_TIMEOUT_MS = 5000;

/**
 * @typedef {object} OverlayChange
 * @property {Json} shown With its secrets hidden
 * @property {Json} whole
 * @property {string[]} secretKeys Of those that are new
 * @property {Record<string, number>} lines
 * @property {string[]} [doubts] Why it may not take effect
 */

/** @param {unknown} before @param {unknown} after @param {string[]} [secretKeys] */
function overlayChanges(before, after, secretKeys) {
  const spell = (/** @type {unknown} */ value) =>
    value === undefined ? "not set" : (value ?? "deleted");
  return differences(before, after, secretKeys).map((one) => ({
    ...one,
    before: spell(one.before),
    after: spell(one.after),
  }));
}

export class OverlayTopic {
  /** @type {Overlay} */
  state = { loaded: false, retained: false };
  /** The gateways that follow it. @type {Gateway[]} */
  members = [];
  isReadOnly = true;
  #prefix = "";

  /** @param {Scope} scope */
  constructor(scope) {
    this.scope = scope;
    this.name = scope.group ? `@${scope.group}` : String(scope.gateway);
  }

  /** @param {State} state Whose fleet has only the members */
  update({ overlay, fleet, about, live }) {
    if (overlay) this.state = { ...overlay, loaded: overlay.loaded && live };
    this.members = [...fleet.values()];
    this.isReadOnly = about?.read_only ?? true;
    this.#prefix = about?.prefix ?? "";
  }

  /** @returns {Json} */
  get config() {
    return this.state.current?.config ?? {};
  }

  /** Mosquitto refuses no subscription, so the only sign is that nothing comes. */
  get #lacksConfig() {
    return this.members.length > 0 && !this.members.some(({ has_config }) => has_config);
  }

  /** Whether there may be an overlay that the dashboard does not see. */
  get #isUnseen() {
    return (
      !this.state.current && (this.#lacksConfig || this.members.some(({ overlay }) => overlay))
    );
  }

  /** @returns {Child[]} */
  notices() {
    const { loaded, retained, current } = this.state;
    if (!loaded) return [];
    const readConfig = `topic read ${this.#prefix}/+/config`;
    const desired = `topic ${this.isReadOnly ? "read" : "readwrite"} ${this.#prefix}/+/desired`;
    const rules = (/** @type {string[]} */ ...lines) =>
      el("pre", { class: "config" }, lines.join("\n"));
    return [
      this.#lacksConfig &&
        notice(
          "warn",
          "The broker gives this dashboard no config topic, so overlays cannot be followed.",
          "Unless it retains nothing, the dashboard's login lacks these access rules:",
          current ? rules(readConfig) : rules(readConfig, desired),
        ),
      !this.#lacksConfig &&
        this.#isUnseen &&
        notice(
          "warn",
          "An overlay has been taken that this dashboard cannot see.",
          "Either the broker no longer holds it, or the dashboard's login lacks this access rule:",
          rules(desired),
        ),
      current &&
        !retained &&
        notice(
          "warn",
          "The broker no longer holds this overlay.",
          "Gateways that took it keep it. The others get it only if you roll it out again.",
        ),
      current?.error !== undefined &&
        notice("bad", "The retained message is malformed.", plain(current.error)),
    ];
  }

  /**
   * An overlay has no dry run, so one gateway checks it as a patch. That finds wrong keys, values
   * and rights, but says nothing of the other members or of a trial.
   * @param {Pick<OverlayChange, "whole" | "lines">} change
   */
  async #check({ whole, lines }) {
    const gateway = this.members.find(({ state }) => state === "online")?.gateway;
    if (!gateway) return el("p", { class: "muted" }, "No gateway is online to check it first.");
    const args = { patch: whole, dry_run: true };
    const reply = await command({ gateway }, "config.patch", args, {
      timeout_ms: CHECK_TIMEOUT_MS,
    });
    if (reply.ok) return el("p", { class: "muted" }, `${gateway} finds its keys and values valid.`);
    return notice(
      "warn",
      `It did not pass a check on ${gateway}.`,
      describeJsonError(locate(reply.error, lines)),
    );
  }

  /** Returns whether the present overlay is known, after a wait. @param {HTMLElement} outcome */
  async untilLoaded(outcome) {
    const deadlineMs = performance.now() + CHECK_TIMEOUT_MS;
    while (!this.state.loaded && performance.now() < deadlineMs) {
      await new Promise((resolve) => setTimeout(resolve, 100));
    }
    const why = "The present overlay could not be read from the broker.";
    if (!this.state.loaded) outcome.replaceChildren(outcomeNotice("bad", "Not sent", why));
    return this.state.loaded;
  }

  /** Returns whether it was published. @param {OverlayChange} change @param {HTMLElement} outcome */
  async review(change, outcome) {
    if (!(await this.untilLoaded(outcome))) return false;
    const { retained, current } = this.state;
    const changes = overlayChanges(current?.config, change.shown, change.secretKeys);
    if (
      !changes.length &&
      retained &&
      this.members.every(({ overlay }) => overlay?.state !== "rejected")
    ) {
      outcome.replaceChildren(outcomeNotice("idle", "That changes nothing"));
      return false;
    }
    outcome.replaceChildren(loading("Checking the change…"));
    const preview = [
      changes.length
        ? changeTable(changes)
        : el("p", {}, "No key differs. Every gateway tries the overlay again."),
      await this.#check(change),
      ...(change.doubts ?? []).map((doubt) => notice("warn", doubt)),
      this.#isUnseen && notice("warn", "This replaces any overlay that the dashboard cannot see."),
    ];
    return this.#publish(
      "Roll out",
      preview,
      { config: change.whole, if_revision: current?.revision ?? "" },
      outcome,
    );
  }

  /** @param {HTMLElement} outcome */
  async goBack(outcome) {
    const { current, previous } = this.state;
    const what =
      previous?.revision === undefined ? "no overlay" : `revision ${plain(previous.revision)}`;
    const preview = [
      el("p", {}, `Back to ${what}.`),
      changeTable(overlayChanges(current?.config, previous?.config)),
      await this.#check({ whole: previous?.config ?? {}, lines: {} }),
    ];
    return this.#publish(
      "Go back",
      preview,
      { back: true, if_revision: current?.revision ?? "" },
      outcome,
    );
  }

  /** @param {string} action @param {Child[]} preview @param {Json} args @param {HTMLElement} outcome */
  async #publish(action, preview, args, outcome) {
    const away = this.members.filter(({ state }) => state !== "online").length;
    const reach = `It is for ${counted(this.members.length, "gateway")}${away ? `, and waits for ${away} not online` : ""}.`;
    outcome.replaceChildren();
    if (!(await confirm({ title: `Change ${this.name}?`, action }, ...preview, el("p", {}, reach))))
      return false;
    outcome.replaceChildren(loading("Publishing…"));
    const reply = await request("api/overlay", JSON.stringify({ ...this.scope, ...args }));
    outcome.replaceChildren(
      reply.ok
        ? outcomeNotice(
            "good",
            "Published",
            `The broker holds revision ${plain(reply.result.revision)}.`,
          )
        : answer(reply),
    );
    return reply.ok;
  }
}
