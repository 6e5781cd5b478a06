// The last lines of a gateway's log, asked for again while they are shown.

/** @import { Remote } from "./remote.js" */
import { answer } from "./answer.js";
import { command } from "./commands.js";
import { button, el, isShown, morph } from "./dom.js";
import { download, fileName } from "./download.js";
import { clock, plain } from "./format.js";
import { itemsOf } from "./tree.js";
import { empty } from "./widgets.js";

const REFRESH_MS = 3000;
const SHOWN_LINES = 200;
const ALL_LINES = 1000;
const LEVELS = ["debug", "info", "warning", "error"];

export class LogPanel {
  name = "Log";
  #level = el(
    "select",
    { name: "level", "aria-label": "Lowest level" },
    ...LEVELS.map((level) => el("option", { value: level }, `From ${level}`)),
  );
  #lines = el("pre", { class: "log", tabindex: 0 });
  #status = el("footer");
  #outcome = el("div");
  #dueMs = 0;
  #askedAt = 0;
  #problem = "";
  #target;
  #card;

  /** @param {Remote} target A gateway */
  constructor(target) {
    this.#target = target;
    this.#level.addEventListener("change", () => (this.#dueMs = 0));
    const header = el(
      "header",
      {},
      el("h2", {}, "Log"),
      this.#level,
      button("Debug for 10 minutes", async () => {
        const reply = await command(target.scope, "log.level", { level: "debug" });
        this.#outcome.replaceChildren(answer(reply));
      }),
      button("Download log", () => this.#download()),
    );
    this.#card = el("section", { class: "card" }, header, this.#lines, this.#status);
    this.element = el("div", { class: "stack" }, this.#outcome, this.#card);
  }

  async #download() {
    const reply = await command(this.#target.scope, "log.get", { lines: ALL_LINES });
    if (!reply.ok) return this.#outcome.replaceChildren(answer(reply));
    download(
      fileName(this.#target, "log.txt"),
      itemsOf(reply.result.lines).map((line) => `${plain(line)}\n`),
    );
  }

  async #load() {
    this.#dueMs = Infinity;
    const level = this.#level.value;
    const reply = await command(this.#target.scope, "log.get", { lines: SHOWN_LINES, level });
    this.#dueMs = level === this.#level.value ? performance.now() + REFRESH_MS : 0;
    this.#problem = reply.ok ? "" : reply.error.message;
    if (!reply.ok) return;
    this.#askedAt = Date.now();
    const lines = this.#lines;
    const isAtEnd = lines.scrollTop + lines.clientHeight >= lines.scrollHeight - 4;
    morph(lines, itemsOf(reply.result.lines).map(plain).join("\n") || "No lines at this level.");
    if (isAtEnd) lines.scrollTop = lines.scrollHeight;
  }

  update() {
    const target = this.#target;
    if (!isShown(this.element)) return;
    this.#card.hidden = target.isReadOnly;
    if (target.isReadOnly)
      return morph(this.#outcome, empty("This dashboard is read-only", "It does not fetch logs."));
    if (target.isOnline && performance.now() >= this.#dueMs) this.#load();
    const problem = target.isOnline ? this.#problem : `${target.name} is not online`;
    const age = this.#askedAt ? `As of ${clock(this.#askedAt)}.` : "";
    morph(this.#status, problem ? `${age} Not current: ${problem}` : age || "Asking…");
  }
}
