// Adds a reader to a draft: the user picks one of the gateway's ports, and the gateway detects it.

/** @import { Draft } from "./draft.js" */
/** @import { Remote } from "./remote.js" */
/** @import { Json } from "./types.js" */
import { answer, pairs } from "./answer.js";
import { command } from "./commands.js";
import { showDialog } from "./dialog.js";
import { el } from "./dom.js";
import { onSubmit } from "./fields.js";
import { NAME, plain } from "./format.js";
import { entriesOf, itemsOf, recordsOf } from "./tree.js";
import { labelled, loading, notice, submitRow } from "./widgets.js";

const DETECT_TIMEOUT_MS = 120000;

/** @param {Json} port An entry of ports.list @param {Draft} draft */
function portOption({ port, links, description }, draft) {
  const paths = [...itemsOf(links), port].map(plain);
  const [owner] =
    entriesOf(draft.valueAt(["readers"])).find(([, reader]) => paths.includes(reader?.port)) ?? [];
  // A link by id or by path stays the same when the numbers of the ports change.
  const text = [plain(port), description && plain(description), owner && `used by ${owner}`];
  return el(
    "option",
    { value: paths[0], disabled: Boolean(owner) },
    text.filter(Boolean).join(" · "),
  );
}

/** @param {Json} block @param {Draft} draft @param {() => void} added */
function foundForm(block, draft, added) {
  const isTaken = (/** @type {string} */ name) =>
    [draft.valueAt(["readers", name]), draft.base.readers?.[name]].some(Boolean);
  let number = 1;
  while (isTaken(`reader${number}`)) number++;
  const name = el("input", {
    name: "name",
    required: true,
    pattern: NAME.source,
    value: `reader${number}`,
  });
  const form = el(
    "form",
    { class: "form" },
    notice("good", "Found", pairs(block)),
    labelled("Name", name, "It becomes a part of the reader's topics: letters, digits, -, _ and ."),
    submitRow("Add to the change"),
  );
  name.addEventListener("input", () =>
    name.setCustomValidity(isTaken(name.value) ? "A reader has that name" : ""),
  );
  onSubmit(form, async () => {
    draft.set(["readers", name.value], block);
    form.remove();
    added();
  });
  return form;
}

/** @param {Remote} target A gateway @param {Draft} draft @param {() => void} changed */
export async function findReader(target, draft, changed) {
  const ports = el("select", { name: "listed_port" }, el("option", { value: "" }, "Asking…"));
  const port = el("input", { name: "port", required: true, spellcheck: "false" });
  const outcome = el("div", { class: "stack" });
  const form = el(
    "form",
    { class: "form" },
    labelled("The gateway's serial ports", ports),
    labelled(
      "Port",
      port,
      "Or type a tcp://, rfc2217:// or listen:// port. It must match the gateway's remote.ports.",
    ),
    submitRow("Detect"),
  );
  const dialog = showDialog(
    `Find a reader on ${target.name}`,
    el("div", { class: "padded form" }, form, outcome),
  );
  const added = () => {
    changed();
    if (!outcome.querySelector("form")) dialog.close();
  };
  ports.addEventListener("change", () => (port.value = ports.value));
  onSubmit(form, async () => {
    outcome.replaceChildren(loading("Trying each protocol. A silent port takes about 35 s…"));
    const options = { timeout_ms: DETECT_TIMEOUT_MS };
    const reply = await command(target.scope, "ports.detect", { port: port.value.trim() }, options);
    if (!reply.ok) return outcome.replaceChildren(answer(reply));
    outcome.replaceChildren(
      ...itemsOf(reply.result.warnings).map((warning) => notice("warn", plain(warning))),
      ...entriesOf(reply.result.readers).map(([, block]) => foundForm(block, draft, added)),
    );
  });

  const reply = await command(target.scope, "ports.list");
  const listed = reply.ok ? recordsOf(reply.result.ports) : [];
  const none = reply.ok ? "It has none" : `Not known: ${reply.error.message}`;
  ports.replaceChildren(
    el("option", { value: "" }, listed.length ? "Choose one" : none),
    ...listed.map((entry) => portOption(entry, draft)),
  );
}
