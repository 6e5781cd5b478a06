// config.patch and config.reset: a dry run, its difference for the user to confirm, and the change.

/** @import { Remote } from "./remote.js" */
/** @import { Json, Reply } from "./types.js" */
import { answer, changeTable, outcomeNotice } from "./answer.js";
import { command } from "./commands.js";
import { confirm } from "./dialog.js";
import { el } from "./dom.js";
import { plain } from "./format.js";
import { locate } from "./json-text.js";
import { differences, itemsOf } from "./tree.js";
import { loading } from "./widgets.js";

const ON_TRIAL =
  "It is kept only if the broker takes it. If it names another broker or prefix and is kept, the " +
  "gateway stays offline here, and only a dashboard there shows the outcome.";

// A trial and its rollback may each take two minutes.
export const TRIAL_TIMEOUT_MS = 270000;

/** What config.reset would delete, in words; empty for nothing. @param {Json} shown The result of config.get */
export function patchesOf({ layer_keys, remote_keys }) {
  if (!layer_keys && itemsOf(remote_keys).length) return "every patch";
  const keys = itemsOf(layer_keys?.patch);
  return keys.length ? `the patches to ${plain(keys)}` : "";
}

/**
 * Returns the gateway's reply to the change, or undefined if none was sent.
 * @param {Remote} target A gateway
 * @param {string} op
 * @param {Json} args
 * @param {HTMLElement} outcome
 * @param {Record<string, number>} [lines] Of the keys, in the text that the user typed
 * @returns {Promise<Reply | undefined>}
 */
export async function reviewAndChange(target, op, args, outcome, lines = {}) {
  const show = (/** @type {Node} */ node) => void outcome.replaceChildren(node);
  const showFailure = (/** @type {Reply} */ reply) =>
    show(answer(reply.ok ? reply : { ok: false, error: locate(reply.error, lines) }));
  const options = { timeout_ms: TRIAL_TIMEOUT_MS };
  show(loading("Checking the change…"));
  const before = await command(target.scope, "config.get");
  if (!before.ok) return showFailure(before);
  const guarded = { if_revision: before.result.revision, ...args };
  const trial = await command(target.scope, op, { ...guarded, dry_run: true }, options);
  if (!trial.ok) return showFailure(trial);

  const deleted = op === "config.reset" ? patchesOf(before.result) : "";
  if (!trial.result.changed && !deleted) return show(outcomeNotice("idle", "That changes nothing"));
  const changes = differences(
    before.result.config,
    trial.result.config,
    itemsOf(trial.result.changed_keys),
  );
  outcome.replaceChildren();
  const isConfirmed = await confirm(
    { title: `Change ${target.name}?`, action: "Apply" },
    Boolean(deleted) && el("p", {}, `This deletes ${deleted}. Overlays stay.`),
    changes.length ? changeTable(changes) : el("p", {}, "No value in force changes."),
  );
  if (!isConfirmed) return undefined;

  show(loading("Trying the change…"));
  const reply = await command(target.scope, op, guarded, options);
  target.changes++;
  if (!reply.ok) showFailure(reply);
  else if (reply.result.trial) show(outcomeNotice("warn", "On trial", ON_TRIAL));
  else
    show(
      answer(
        { ok: true, result: { warnings: reply.result.warnings } },
        `Applied as revision ${plain(reply.result.revision)}`,
      ),
    );
  return reply;
}
