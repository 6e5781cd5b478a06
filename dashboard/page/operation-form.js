// One operation: its arguments, a preview of the request, and the answer.

/** @import { RunContext } from "./operation-run.js" */
/** @import { Json, Operation, Param } from "./types.js" */
import { el } from "./dom.js";
import { fields, onSubmit } from "./fields.js";
import { runOperation, withoutSecrets } from "./operation-run.js";
import { badge, submitRow } from "./widgets.js";

/** @param {Operation} op */
function badges(op) {
  const words = [
    op.changes_tag && "Changes a tag",
    op.reboots && "Restarts the reader",
    ...(op.guards ?? []).map((guard) => `Guarded: ${guard}`),
  ];
  return words.map((word) => word && badge(word));
}

/** Whether the operation sets this secret, rather than shows that it is known. @param {Operation} op @param {Param} param */
function isNewSecret(op, { name, secret }) {
  if (op.name === "tag.commission") return name.endsWith("_password");
  return (
    Boolean(secret) && (name === "new_password" || /^credentials\.set$|set_key$/.test(op.name))
  );
}

/**
 * @param {RunContext} context
 * @param {Operation} op
 * @param {Json} [values] To start with
 */
export function operationForm(context, op, values = {}) {
  const inputs = fields(op.args, values, (param) => isNewSecret(op, param));
  const preview = el("code", { class: "request", "aria-label": "The request" });
  const outcome = el("div");
  const form = el(
    "form",
    { class: "padded form operation" },
    el("p", {}, op.help, ...badges(op)),
    op.args.length > 0 && inputs.element,
    preview,
    submitRow(`Run ${op.name}`),
    outcome,
  );

  async function showRequest() {
    await inputs.settled();
    preview.textContent = JSON.stringify({ op: op.name, args: withoutSecrets(op, inputs.read()) });
  }

  /** @param {{epc: string, tid?: string}} tag */
  function renamed(tag) {
    inputs.all.get("epc")?.show(tag.epc);
    inputs.all.get("tid")?.show(tag.tid);
    showRequest();
    context.renamed?.(tag);
  }

  form.addEventListener("input", showRequest);
  onSubmit(form, async () => {
    await inputs.settled();
    if (form.reportValidity())
      await runOperation({ ...context, renamed }, op, inputs.read(), outcome);
  });
  showRequest();
  return form;
}
