// A gateway's lists: their entries, single changes, and CSV files.

/** @import { GatewayConfig } from "./gateway-config.js" */
/** @import { Json, Reply, State } from "./types.js" */
import { answer, pairs } from "./answer.js";
import { send } from "./commands.js";
import { confirm } from "./dialog.js";
import { button, el, isShown, morph, onAction } from "./dom.js";
import { fields, onSubmit } from "./fields.js";
import { byName, clock, counted, number, plain } from "./format.js";
import { asWritten, exportList, importList } from "./list-transfer.js";
import { keysOf, recordsOf, valueAt } from "./tree.js";
import { empty, grid, loading } from "./widgets.js";

const SHOWN_ENTRIES = 100;
// Others can change a list, and no event says so.
const REFRESH_MS = 3000;

const ENTRY = [
  { name: "epc", type: "text", required: true, help: "Hex, a pattern with ? and *, or a GS1 URI" },
  { name: "tid", type: "hex", min: 2, max: 32 },
  { name: "name", type: "text" },
];

export class ListsPanel {
  name = "Lists";
  #chooser = el("select", { name: "list", "aria-label": "List" });
  #kind = el("span", { class: "muted" });
  #file = el("input", { type: "file", accept: ".csv,.txt,.tsv,text/*", hidden: true });
  #import = button("Import CSV…", () => this.#file.click());
  #add = el("button");
  #entries = el("div");
  #outcome = el("div");
  #absent = el("div", { class: "card" });
  /** @type {{list: string, reply: Reply, time: number} | undefined} */
  #loaded;
  #dueMs = 0;
  #config;
  #adder;
  #card;

  /** @param {GatewayConfig} config */
  constructor(config) {
    this.#config = config;
    const { target } = config;
    const inputs = fields(ENTRY, {});
    this.#adder = el(
      "form",
      { class: "padded form divided" },
      inputs.element,
      el("div", { class: "actions" }, this.#add),
    );
    onSubmit(this.#adder, async () => {
      if (await this.#change("list.add", inputs.read()))
        inputs.all.forEach((field) => field.show(undefined));
    });
    onAction(this.#entries, (_, entry) => this.#remove(JSON.parse(entry)));
    this.#chooser.addEventListener(
      "change",
      () => ((this.#dueMs = 0), this.#outcome.replaceChildren()),
    );
    this.#file.addEventListener("change", () => this.#importFile());
    const exporter = button("Export CSV", () =>
      exportList(target, this.#chooser.value, this.#outcome),
    );
    const header = el(
      "header",
      {},
      el("div", { class: "title" }, this.#chooser, this.#kind),
      this.#import,
      this.#file,
      exporter,
    );
    this.#card = el("section", { class: "card" }, header, this.#adder, this.#entries);
    this.element = el("div", { class: "stack" }, this.#outcome, this.#absent, this.#card);
  }

  /** The chosen list's block in the configuration. @returns {Json} */
  get #block() {
    return valueAt(this.#config.shown, ["config", "lists", this.#chooser.value]) ?? {};
  }

  /** @param {string} op @param {Json} entry */
  async #change(op, entry) {
    const reply = await send(this.#config.target.scope, op, {
      list: this.#chooser.value,
      tags: [entry],
    });
    const { added, removed } = reply.ok ? reply.result : {};
    const renamed = entry.name ? ", and now has this name" : "";
    const undone = op === "list.add" ? `was in the list already${renamed}` : "was not in the list";
    const what = added ? "is added" : removed ? "is removed" : undone;
    this.#outcome.replaceChildren(answer(reply, `${entry.epc} ${what}`));
    this.#dueMs = 0;
    return reply.ok;
  }

  /** It asks first, since rows move when others change the list. @param {Json} entry */
  async #remove(entry) {
    const question = { title: `Remove this from ${this.#chooser.value}?`, action: "Remove entry" };
    if (await confirm(question, pairs(entry))) await this.#change("list.remove", entry);
  }

  async #importFile() {
    const file = this.#file.files?.[0];
    if (!file) return;
    const name = this.#chooser.value;
    const present = await send(this.#config.target.scope, "list.get", { list: name, limit: 1 });
    const list = {
      name,
      entries: present.ok ? present.result.entries : undefined,
      isInConfig: "tags" in this.#block,
    };
    await importList(this.#config.target, list, file, this.#outcome);
    // So that the same file, once mended, counts as a change.
    this.#file.value = "";
    this.#dueMs = 0;
  }

  async #load() {
    const list = this.#chooser.value;
    this.#dueMs = Infinity;
    const reply = await send(this.#config.target.scope, "list.get", { list, limit: SHOWN_ENTRIES });
    this.#loaded = { list, reply, time: Date.now() };
    if (this.#dueMs) this.#dueMs = performance.now() + REFRESH_MS;
  }

  /** @param {boolean} canChange */
  #table(canChange) {
    if (this.#loaded?.list !== this.#chooser.value) return [loading("Asking…")];
    const { reply, time } = this.#loaded;
    if (!reply.ok) return [empty("The list cannot be read", reply.error.message)];
    const rows = recordsOf(reply.result.tags).map((entry) => {
      const { epc, tid, name } = asWritten(entry);
      const attributes = {
        class: "quiet",
        "data-action": "remove",
        value: JSON.stringify({ epc, tid }),
        "aria-label": `Remove ${plain(epc)}`,
      };
      return [
        el("span", { class: "mono" }, plain(epc)),
        el("span", { class: "mono" }, tid && plain(tid)),
        name && plain(name),
        canChange && el("button", attributes, "Remove"),
      ];
    });
    const { entries } = reply.result;
    const more =
      entries > rows.length
        ? ` The first ${number(rows.length)} are shown; export for the rest.`
        : "";
    return [
      rows.length
        ? grid(["EPC", "TID", "Name", ""], rows)
        : empty("The list is empty", "It matches no tag."),
      el("footer", {}, `${counted(entries, "entry")} as of ${clock(time)}.${more}`),
    ];
  }

  /** @param {State} state */
  update(state) {
    const config = this.#config;
    const { target } = config;
    if (!isShown(this.element)) return;
    config.update(state.overlay?.reported);
    const names = keysOf(config.shown?.config?.lists).sort(byName);
    const chosen = this.#chooser.value;
    morph(this.#chooser, ...names.map((name) => el("option", { value: name }, name)));
    if (names.includes(chosen)) this.#chooser.value = chosen;

    this.#card.hidden = !target.isOnline || !names.length;
    this.#absent.hidden = !this.#card.hidden;
    if (!target.isOnline)
      return morph(
        this.#absent,
        empty(`${target.name} is not online`, "Its lists load once it is back."),
      );
    if (config.failure)
      morph(this.#absent, empty("Its lists are not known", config.failure.message));
    else if (!config.shown) morph(this.#absent, loading(`Asking ${target.name}…`));
    else morph(this.#absent, empty("No lists", "Add one under Configuration, and fill it here."));
    if (!names.length) return;

    const { file, tags } = this.#block;
    const canChange = !target.isReadOnly && !file && !tags;
    morph(
      this.#kind,
      file
        ? `Read from ${plain(file)}, and changed only there`
        : tags && "Written in the configuration",
    );
    this.#import.hidden = target.isReadOnly || Boolean(file);
    morph(this.#add, `Add to ${this.#chooser.value}`);
    this.#adder.hidden = !canChange;
    if (performance.now() >= this.#dueMs) this.#load();
    morph(this.#entries, ...this.#table(canChange));
  }
}
