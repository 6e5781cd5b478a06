// Gives one tag the SGTIN of a GTIN and a serial.

/** @import { RunContext } from "./operation-run.js" */
/** @import { Json, Operation, Param } from "./types.js" */
import { el, onEdit } from "./dom.js";
import { fields, onSubmit } from "./fields.js";
import { runOperation } from "./operation-run.js";
import { submitRow } from "./widgets.js";

/** @type {Param[]} */
const PARAMS = [
  {
    name: "gtin",
    type: "text",
    required: true,
    help: "The number under the barcode: 8, 12, 13 or 14 digits",
  },
  {
    name: "company_prefix_digits",
    type: "integer",
    min: 6,
    max: 12,
    required: true,
    help: "The length of the GS1 company prefix",
  },
  {
    name: "serial",
    type: "text",
    min: 1,
    max: 20,
    required: true,
    help: "A number up to 274877906943 fits 96 bits. Any other needs a tag with room for 198",
  },
  {
    name: "filter",
    type: "integer",
    min: 0,
    max: 7,
    default: 0,
    help: "1 for a retail item, 2 for a case",
  },
];

/** For the next tag, with the serial counted on. @type {Json} */
let remembered = {};

/** Its 14 digits, or what is wrong with it. @param {string} typed */
function readGtin(typed) {
  const digits = typed.replace(/^\(01\)|[\s-]/g, "");
  if (!/^(\d{8}|\d{12,14})$/.test(digits)) return { problem: "A GTIN has 8, 12, 13 or 14 digits" };
  const gtin = digits.padStart(14, "0");
  const sum = [...gtin.slice(0, 13)].reduce(
    (total, digit, index) => total + Number(digit) * (index % 2 ? 1 : 3),
    0,
  );
  const check = (10 - (sum % 10)) % 10;
  if (check !== Number(gtin[13]))
    return { problem: `Its check digit would be ${check}, so a digit is wrong` };
  return { gtin };
}

/** Undefined until the fields are complete. @param {Json} values */
function uriOf({ gtin: typed = "", company_prefix_digits: length, serial }) {
  const { gtin } = readGtin(typed);
  if (!gtin || !length || !serial) return undefined;
  const escaped = serial.replace(/["%&/<>?]/g, (/** @type {string} */ sign) =>
    encodeURIComponent(sign),
  );
  return `urn:epc:id:sgtin:${gtin.slice(1, length + 1)}.${gtin[0]}${gtin.slice(length + 1, 13)}.${escaped}`;
}

/** @param {RunContext} context @param {Operation} commission @param {() => Json} tag */
export function encodeForm(context, commission, tag) {
  const password = commission.args.filter(({ name }) => name === "password");
  const inputs = fields([...PARAMS, ...password], remembered);
  const preview = el("code", { class: "request", "aria-label": "The new identity" });
  const outcome = el("div");
  const form = el(
    "form",
    { class: "padded form operation" },
    el("p", {}, "Write the EPC of a GTIN and a serial to this tag, and read it back."),
    inputs.element,
    preview,
    submitRow("Encode this tag"),
    outcome,
  );

  function showUri() {
    const values = inputs.read();
    const { problem = "" } = values.gtin ? readGtin(values.gtin) : {};
    inputs.all.get("gtin")?.control.setCustomValidity(problem);
    preview.textContent = uriOf(values) ?? (problem || "urn:epc:id:sgtin:…");
  }

  onEdit(form, showUri);
  onSubmit(form, async () => {
    const { password, ...values } = inputs.read();
    const args = { ...tag(), password, new_epc: uriOf(values), filter: values.filter };
    const given = Object.fromEntries(
      Object.entries(args).filter(([, value]) => value !== undefined),
    );
    if (!(await runOperation(context, commission, given, outcome))) return;
    remembered = {
      ...values,
      serial: /^[1-9]\d*$/.test(values.serial) ? String(BigInt(values.serial) + 1n) : undefined,
    };
  });
  showUri();
  return form;
}
