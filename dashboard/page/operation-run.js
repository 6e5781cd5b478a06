// Runs one operation for a user: a confirmation where it needs one, and then the answer.

/** @import { LiveReads } from "./live-reads.js" */
/** @import { Remote } from "./remote.js" */
/** @import { Json, Operation } from "./types.js" */
import { answer, pairs } from "./answer.js";
import { command, newId } from "./commands.js";
import { reviewAndChange } from "./config-change.js";
import { confirm } from "./dialog.js";
import { button, el } from "./dom.js";
import { HIDDEN, plain } from "./format.js";
import { urisOf } from "./tag-search.js";
import { GONE_AFTER_MS } from "./tag-store.js";
import { entriesOf, recordsOf } from "./tree.js";
import { loading, notice } from "./widgets.js";

const TIMEOUT_MS = 30000;
const SLOW_TIMEOUT_MS = 120000;
const FIRMWARE_TIMEOUT_MS = 600000;
const SLOW_OPERATIONS = ["ports.detect", "reader.selftest", "credentials.set"];

/**
 * @typedef {object} RunContext
 * @property {Remote} target
 * @property {LiveReads} [reads] Of a reader
 * @property {(tag: {epc: string, tid?: string}) => void} [renamed] Told of a tag's new EPC
 */

/** Whether it may be impossible to undo. @param {Operation} op @param {Json} args */
function isFinal(op, args) {
  if (op.guards?.length) return true;
  if (op.changes_tag && op.name.startsWith("tag.") && !args.epc && !args.tid) return true;
  if (op.name === "tag.lock") return String(args.action).startsWith("perma");
  return Boolean(op.guarded_by_args) && !op.name.startsWith("tag.");
}

/** @param {Operation} op @param {Json} args */
export function withoutSecrets(op, args) {
  const secrets = op.args.filter(({ name, secret }) => secret && name in args);
  return { ...args, ...Object.fromEntries(secrets.map(({ name }) => [name, HIDDEN])) };
}

/** @param {Operation} op @param {Json} args */
function timeoutOf(op, args) {
  if (op.guards?.includes("firmware")) return FIRMWARE_TIMEOUT_MS;
  if (SLOW_OPERATIONS.includes(op.name)) return SLOW_TIMEOUT_MS;
  return TIMEOUT_MS + Math.min(Number(args.duration_ms) || 0, 2 * TIMEOUT_MS);
}

/** A warning if another tag has the EPC that is to be written. @param {RunContext} context @param {Json} args */
async function duplicateWarning({ target, reads }, { epc, new_epc }) {
  if (new_epc === undefined || new_epc === epc) return false;
  const isUri = /^urn:/i.test(new_epc);
  const other = [...(reads?.store.tags.values() ?? [])].find(
    (tag) => tag.id !== epc && (isUri ? urisOf(tag).includes(new_epc) : tag.id === new_epc),
  );
  const found = isUri ? undefined : await command(target.scope, "tag.find", { epc: new_epc });
  const isNear =
    (found?.ok && recordsOf(found.result.tags).length > 0) ||
    (other && performance.now() - other.heardMs < GONE_AFTER_MS);
  if (!isNear && !other) return false;
  const which = isNear ? "Another tag in the field has" : "A tag that was read earlier has";
  return notice(
    "warn",
    `${which} this EPC.`,
    "Two tags with one EPC count as one, and some readers can then change neither.",
  );
}

/** @param {Operation} op @param {Json} result */
function readable(op, result) {
  if (op.name !== "gpio.get") return result;
  return Object.fromEntries(entriesOf(result.pins).map(([pin, level]) => [`Input ${pin}`, level]));
}

/** Returns its result, if it worked. @param {RunContext} context @param {Operation} op @param {Json} args @param {HTMLElement} outcome */
async function send(context, op, args, outcome, id = newId()) {
  outcome.replaceChildren(loading("Waiting for the answer…"));
  const reply = await command(context.target.scope, op.name, args, {
    id,
    timeout_ms: timeoutOf(op, args),
  });
  outcome.replaceChildren(
    answer(reply.ok ? { ok: true, result: readable(op, reply.result) } : reply),
  );
  // The gateway remembers a change by its id, so asking again cannot repeat it.
  if (
    !reply.ok &&
    reply.error.code === "outcome_unknown" &&
    (op.changes_tag || op.guards?.length)
  ) {
    outcome.append(
      button("Send again (it runs at most once)", () => send(context, op, args, outcome, id)),
    );
  }
  outcome.scrollIntoView({ block: "nearest" });
  if (!reply.ok) return undefined;

  const { epc, tid, duplicate } = reply.result;
  const isRenamed =
    op.changes_tag && epc !== undefined && epc !== args.epc && (args.epc || args.new_epc);
  if (args.epc && (isRenamed || op.name === "tag.kill"))
    context.reads?.retire(args.epc, args.tid ?? tid);
  if (isRenamed)
    context.renamed?.({ epc: plain(epc), tid: args.tid ?? (duplicate ? tid : undefined) });
  return reply.result;
}

/**
 * Returns its result, if it was run and worked.
 * @param {RunContext} context
 * @param {Operation} op
 * @param {Json} args
 * @param {HTMLElement} outcome
 * @returns {Promise<Json | undefined>}
 */
export async function runOperation(context, op, args, outcome) {
  if (["config.patch", "config.reset"].includes(op.name) && !args.dry_run) {
    const reply = await reviewAndChange(context.target, op.name, args, outcome);
    return reply?.ok ? reply.result : undefined;
  }
  const changesList = /^list\.(?!get)/.test(op.name);
  if (isFinal(op, args) || op.changes_tag || op.reboots || changesList) {
    const question = {
      title: `Run ${op.name} on ${context.target.name}?`,
      action: "Run",
      isFinal: isFinal(op, args),
    };
    const warning = await duplicateWarning(context, args);
    if (!(await confirm(question, el("p", {}, op.help), pairs(withoutSecrets(op, args)), warning)))
      return undefined;
  }
  return send(context, op, args, outcome);
}
