// The operations on one tag, in a dialog that follows the tag to a new EPC.

/** @import { LiveReads } from "./live-reads.js" */
/** @import { Remote } from "./remote.js" */
/** @import { Operation } from "./types.js" */
import { renameDialog, showDialog } from "./dialog.js";
import { encodeForm } from "./encode-form.js";
import { operationChooser } from "./operations-panel.js";
import { describePanel } from "./remote.js";
import { empty } from "./widgets.js";

/**
 * @param {Remote} target
 * @param {LiveReads} reads
 * @param {string} action "Read", "Write" or "Encode"
 * @param {{epc: string, tid?: string}} tag
 */
export function showTagDialog(target, reads, action, tag) {
  /** @param {typeof tag} fresh */
  function renamed(fresh) {
    tag = fresh;
    renameDialog(dialog, `Tag ${tag.epc}`);
  }

  const context = { target, reads, renamed };
  const panel = describePanel(target, (description) => {
    /** @type {Operation[]} */
    const ops = description.ops.filter((/** @type {Operation} */ { name }) =>
      name.startsWith("tag."),
    );
    if (action !== "Encode")
      return operationChooser(context, ops, `tag.${action.toLowerCase()}`, () => tag);
    const commission = ops.find(({ name }) => name === "tag.commission");
    if (!commission) return empty("Not with this reader", "It has no tag.commission.");
    return encodeForm(context, commission, () => tag);
  });
  const dialog = showDialog(`Tag ${tag.epc}`, panel.element);
  panel.load();
}
