// A gateway's configuration: what is in force, where each value comes from, and changes to it. An
// online gateway is patched. For one that is away, the change joins its own overlay and waits.

/** @import { GatewayConfig } from "./gateway-config.js" */
/** @import { OverlayTopic } from "./overlay-topic.js" */
/** @import { Json, State } from "./types.js" */
import { outcomeNotice } from "./answer.js";
import { patchesOf, reviewAndChange } from "./config-change.js";
import { ConfigEditor } from "./config-editor.js";
import { el, isShown, morph, onAction } from "./dom.js";
import { draftOf } from "./draft.js";
import { findReader } from "./find-reader.js";
import { clock, plain } from "./format.js";
import { rolloutRemark } from "./rollout-table.js";
import { isSame, itemsOf, recordsOf, valueAt } from "./tree.js";
import { doubtsAbout, overlayWith, underOverlay } from "./waiting-change.js";
import { loading, notice } from "./widgets.js";

const HELP =
  "The forms write this patch, and you can type it too, as in the file. Objects merge, and null " +
  "deletes. A change that does not work is rolled back.";

/** @param {GatewayConfig} config @param {boolean} canChange */
function inForce({ shown, isCurrent }, canChange) {
  const { revision, remote_keys, last_rejection: rejection, config } = shown ?? {};
  const hasPatches = patchesOf(shown ?? {}) !== "";
  const origin = itemsOf(remote_keys).length
    ? `Set remotely: ${plain(remote_keys)}`
    : "All of it comes from the gateway's own file.";
  return [
    el(
      "header",
      {},
      el("h2", {}, `${isCurrent ? "In force" : "Last known"}: revision ${plain(revision)}`),
      canChange &&
        hasPatches &&
        el("button", { type: "button", "data-action": "reset" }, "Delete patches"),
    ),
    el(
      "div",
      { class: "padded form" },
      el("p", { class: "muted" }, origin),
      rejection &&
        el(
          "p",
          { class: "muted" },
          `Last rejected, at ${clock(rejection.time)}: ${plain(rejection.reason)}`,
        ),
      el("pre", { class: "config", tabindex: 0 }, JSON.stringify(config, undefined, 2)),
    ),
  ];
}

export class ConfigPanel {
  name = "Configuration";
  #notices = el("div", { class: "stack" });
  #inForce = el("section", { class: "card" });
  #isOnTrial = false;
  /** The event that ended the last patch. It can overtake the reply. @type {Json | undefined} */
  #end;
  #config;
  #overlay;
  #editor;

  /** @param {GatewayConfig} config @param {OverlayTopic} overlay The gateway's own */
  constructor(config, overlay) {
    const { target } = config;
    const draft = draftOf(`patch ${target.name}`);
    this.#config = config;
    this.#overlay = overlay;
    this.#editor = new ConfigEditor(draft, {
      formTitle: "Configuration",
      name: "patch",
      title: "Your change, as JSON",
      help: HELP,
      review: (lines) => (target.isOnline ? this.#patch(lines) : this.#leaveWaiting(lines)),
      beside: this.#inForce,
      context: {
        sourceOf: (param, path) =>
          isSame(valueAt(draft.base, path), valueAt(config.shown?.config, path))
            ? config.sourceOf(param, path)
            : "waiting",
        isLocal: (path) => config.isLocal(path),
        findReader: () => findReader(target, draft, () => this.#editor.refresh()),
      },
    });
    onAction(this.#inForce, () =>
      reviewAndChange(target, "config.reset", {}, this.#editor.outcome),
    );
    this.element = el("div", { class: "stack" }, this.#notices, this.#editor.element);
  }

  /** @param {Record<string, number>} lines */
  async #patch(lines) {
    const { draft, outcome } = this.#editor;
    const args = { patch: draft.withSecrets() };
    this.#end = undefined;
    const reply = await reviewAndChange(this.#config.target, "config.patch", args, outcome, lines);
    this.#isOnTrial = Boolean(reply?.ok && reply.result.trial);
    if (!reply?.ok || this.#isOnTrial) return this.#endTrialIfOver();
    await this.#config.load();
    draft.base = this.#config.shown?.config ?? {};
    draft.reset();
  }

  /** @param {Record<string, number>} lines */
  async #leaveWaiting(lines) {
    const { draft, outcome } = this.#editor;
    if (!(await this.#overlay.untilLoaded(outcome))) return;
    const { config: overlay, members } = this.#overlay;
    const change = {
      shown: overlayWith(overlay, draft.patch, draft.base),
      whole: overlayWith(overlay, draft.withSecrets(), draft.base),
      secretKeys: draft.secretKeys,
      doubts: doubtsAbout(members[0], this.#config.shown, draft.patch),
    };
    if (await this.#overlay.review({ ...change, lines }, outcome)) draft.reset();
  }

  /** A change of broker is answered before its trial, whose end is an event. @param {Json} message */
  takeEvents(message) {
    const end = recordsOf(message.events).find(
      ({ type, source }) => String(type).startsWith("config_") && source === "patch",
    );
    this.#end = end ?? this.#end;
    this.#endTrialIfOver();
  }

  #endTrialIfOver() {
    const end = this.#end;
    if (!this.#isOnTrial || !end) return;
    this.#isOnTrial = false;
    const isApplied = end.type === "config_applied";
    if (isApplied) this.#editor.draft.reset();
    this.#editor.outcome.replaceChildren(
      isApplied
        ? outcomeNotice("good", `Applied as revision ${plain(end.revision)}`)
        : outcomeNotice("bad", "Not applied", plain(end.reason)),
    );
  }

  /** @param {State} state */
  update(state) {
    const config = this.#config;
    const { target } = config;
    const gateway = state.fleet.get(target.name);
    if (!gateway || !isShown(this.element)) return;
    config.update(state.overlay?.reported);
    // Until the values have come, the forms would show every key as unset.
    const isAsking = target.isOnline && !config.shown && !config.failure;
    const known = config.shown ? "These are its last known values." : "Its values are not known.";
    morph(
      this.#notices,
      !target.isOnline &&
        notice(
          "warn",
          `${target.name} cannot be asked now.`,
          `${known} A change will wait for it.`,
        ),
      target.isOnline && config.failure && notice("bad", known, config.failure.message),
      config.isLocal([]) &&
        notice("warn", "Remote changes are off.", "Its file has remote.enabled false."),
      ...(target.isOnline ? [] : this.#overlay.notices()),
      rolloutRemark(gateway, state.overlay),
      isAsking && loading(`Asking ${target.name}…`),
    );
    this.#inForce.hidden = !config.shown;
    morph(this.#inForce, ...inForce(config, target.isOnline && !target.isReadOnly));
    const isWaiting = !target.isOnline && gateway.overlay?.state === "not_taken";
    const values = config.shown?.config ?? {};
    this.#editor.draft.base = isWaiting ? underOverlay(values, this.#overlay.config) : values;
    this.#editor.reviewButton.textContent = target.isOnline
      ? "Review changes"
      : "Review a waiting change";
    this.#editor.element.hidden = isAsking;
    this.#editor.update([gateway], target.isReadOnly);
  }
}
