// One operation: its arguments, a preview, a confirmation where it needs one, and the answer.

/** @import { Remote } from "./remote.js" */
/** @import { Json, Operation } from "./types.js" */
import { answer, pairs } from "./answer.js";
import { command, newId } from "./commands.js";
import { confirm } from "./dialog.js";
import { button, el } from "./dom.js";
import { fields, onSubmit } from "./fields.js";
import { loading } from "./widgets.js";

const TIMEOUT_MS = 30000;
const FIRMWARE_TIMEOUT_MS = 600000;

/** Whether it may be impossible to undo. @param {Operation} op @param {Json} args */
function isFinal(op, args) {
  if (op.guards?.length) return true;
  if (op.changes_tag && op.name.startsWith("tag.") && !args.epc && !args.tid) return true;
  if (op.name === "tag.lock") return String(args.action).startsWith("perma");
  return Boolean(op.guarded_by_args) && !op.name.startsWith("tag.");
}

/** @param {Operation} op @param {Json} args */
function needsConfirming(op, args) {
  const changesConfig = ["config.patch", "config.reset"].includes(op.name) && !args.dry_run;
  return isFinal(op, args) || op.changes_tag || op.reboots || changesConfig;
}

/** @param {Operation} op @param {Json} args */
function withoutSecrets(op, args) {
  const secrets = op.args.filter(({ name, secret }) => secret && name in args);
  return { ...args, ...Object.fromEntries(secrets.map(({ name }) => [name, "********"])) };
}

/** @param {Operation} op @param {Json} args */
function timeoutOf(op, args) {
  if (op.guards?.includes("firmware")) return FIRMWARE_TIMEOUT_MS;
  return TIMEOUT_MS + Math.min(Number(args.duration_ms) || 0, 2 * TIMEOUT_MS);
}

/** @param {Operation} op */
function badges(op) {
  const words = [
    op.changes_tag && "Changes a tag",
    op.reboots && "Restarts the reader",
    ...(op.guards ?? []).map((guard) => `Guarded: ${guard}`),
  ];
  return words.map((word) => word && el("span", { class: "badge" }, word));
}

/**
 * @param {Remote} target
 * @param {Operation} op
 * @param {Json} [values] To start with
 */
export function operationForm(target, op, values = {}) {
  const inputs = fields(op.args, values);
  const preview = el("code", { class: "request", "aria-label": "The request" });
  const outcome = el("div");
  const form = el(
    "form",
    { class: "padded form operation" },
    el("p", {}, op.help, ...badges(op)),
    op.args.length > 0 && inputs.element,
    preview,
    el("div", { class: "actions" }, el("button", { class: "primary" }, `Run ${op.name}`)),
    outcome,
  );

  function showRequest() {
    preview.textContent = JSON.stringify({ op: op.name, args: withoutSecrets(op, inputs.read()) });
  }

  /** @param {Json} args @param {string} id */
  async function run(args, id) {
    outcome.replaceChildren(loading("Waiting for the answer…"));
    const reply = await command(target.scope, op.name, args, {
      id,
      timeout_ms: timeoutOf(op, args),
    });
    outcome.replaceChildren(answer(reply));
    // The gateway remembers a change by its id, so asking again cannot repeat it.
    if (
      !reply.ok &&
      reply.error.code === "outcome_unknown" &&
      (op.changes_tag || op.guards?.length)
    ) {
      outcome.append(button("Send again (it runs at most once)", () => run(args, id)));
    }
    outcome.scrollIntoView({ block: "nearest" });
  }

  form.addEventListener("input", showRequest);
  onSubmit(form, async () => {
    const args = inputs.read();
    const question = {
      title: `Run ${op.name} on ${target.name}?`,
      action: "Run",
      isFinal: isFinal(op, args),
    };
    const details = [el("p", {}, op.help), pairs(withoutSecrets(op, args))];
    if (!needsConfirming(op, args) || (await confirm(question, ...details)))
      await run(args, newId());
  });
  showRequest();
  return form;
}
