// How the present overlay has fared on each gateway that follows it, and the way back.

/** @import { Condition } from "./condition.js" */
/** @import { OverlayTopic } from "./overlay-topic.js" */
/** @import { Gateway, Overlay } from "./types.js" */
import { gatewayCondition } from "./condition.js";
import { button, el, isShown, morph, onAction } from "./dom.js";
import { byName, number, plain } from "./format.js";
import { itemsOf } from "./tree.js";
import { addressOf, empty, grid, loading, notice, paged, pill, searchBox } from "./widgets.js";

/** Those that need attention come first. */
const WORDS = ["Rejected", "Overridden", "Unknown", "Waiting", "On trial", "Applied", "No overlay"];

/** @param {Gateway} gateway @param {Overlay} overlay @returns {Condition} */
function outcomeOf({ state, overlay: outcome, has_config }, { current, retained }) {
  if (!has_config) return { word: "Unknown", tone: "idle", fault: "Its config topic has not come" };
  if (!outcome && !current) return { word: "No overlay", tone: "idle", fault: "" };
  // For a moment after a rollout, a gateway's record can still be of the overlay before.
  const isOfOther = current && outcome?.desired_revision !== current.revision;
  const hidden = itemsOf(outcome?.overridden_keys);
  const fault = [
    !current && `Revision ${plain(outcome?.desired_revision)}`,
    outcome?.reason && plain(outcome.reason),
    hidden.length > 0 && `A later layer hides ${plain(hidden)}`,
    ...itemsOf(outcome?.warnings).map((warning) => `Warning: ${plain(warning)}`),
  ]
    .filter(Boolean)
    .join(". ");
  switch (isOfOther ? "not_taken" : outcome?.state) {
    case "applied":
      return { word: "Applied", tone: itemsOf(outcome?.warnings).length ? "warn" : "good", fault };
    case "overridden":
      return { word: "Overridden", tone: "warn", fault };
    case "rejected":
      return { word: "Rejected", tone: "bad", fault };
    case "pending":
      if (state === "online") return { word: "On trial", tone: "idle", fault };
      return { word: "Unknown", tone: "idle", fault: "It went away during the trial" };
    case "not_taken": {
      if (!retained)
        return { word: "Waiting", tone: "warn", fault: "The broker no longer holds the overlay" };
      const online = "Not taken yet. If this lasts, check that the gateway may read the topic";
      return {
        word: "Waiting",
        tone: "idle",
        fault: state === "online" ? online : "It tries the overlay when it returns",
      };
    }
    default:
      return { word: "Unknown", tone: "idle", fault };
  }
}

/** A notice if a gateway's own overlay is not simply in force. @param {Gateway} gateway @param {Overlay} [overlay] */
export function rolloutRemark(gateway, overlay) {
  if (!overlay?.loaded || !overlay.current) return false;
  const { word, tone, fault } = outcomeOf(gateway, overlay);
  return word !== "Applied" && notice(tone, `Its own overlay: ${word.toLowerCase()}.`, fault);
}

/** @param {{gateway: Gateway, outcome: Condition}} row */
function cellsOf({ gateway, outcome }) {
  const condition = gatewayCondition(gateway);
  return [
    el("a", { href: addressOf({ gateway: gateway.gateway }) }, gateway.gateway),
    el("span", { title: condition.fault }, pill(condition.word, condition.tone)),
    pill(outcome.word, outcome.tone),
    outcome.fault,
  ];
}

export class RolloutTable {
  #title = el("h2");
  #counts = el("div", { class: "segments rollout-counts" });
  #list = el("div", { class: "rollout" });
  #outcome = el("div");
  #search = searchBox("Search gateways and reasons");
  #back = button("Go back…", () => this.#topic.goBack(this.#outcome));
  #noWayBack = el(
    "span",
    { class: "muted" },
    "This dashboard knows no earlier overlay to go back to",
  );
  #word = "";
  #page = 0;
  #topic;

  /** @param {OverlayTopic} topic */
  constructor(topic) {
    this.#topic = topic;
    const filters = el("header", { hidden: !topic.scope.group }, this.#search, this.#counts);
    const table = el(
      "section",
      { class: "card" },
      el("header", {}, this.#title, this.#noWayBack, this.#back),
      filters,
      this.#list,
    );
    this.element = el("div", { class: "stack" }, this.#outcome, table);
    this.#search.addEventListener("input", () => this.update());
    onAction(table, (action, value) => {
      this.#page = action === "page" ? Number(value) : 0;
      if (action === "word") this.#word = value;
      this.update();
    });
  }

  /** @param {string} word Empty for all @param {number} count */
  #filterButton(word, count) {
    const attributes = {
      "data-action": "word",
      value: word,
      "aria-pressed": String(word === this.#word),
    };
    return el(
      "button",
      attributes,
      word || "All",
      el("b", { class: word === "Rejected" && "bad" }, number(count)),
    );
  }

  update() {
    if (!isShown(this.element)) return;
    const { state, members, isReadOnly } = this.#topic;
    const revision = state.current?.revision;
    morph(
      this.#title,
      revision === undefined ? "Rollout" : `Rollout of revision ${plain(revision)}`,
    );
    this.#back.hidden = isReadOnly || !state.previous || !state.loaded;
    this.#noWayBack.hidden =
      isReadOnly || Boolean(state.previous) || !state.loaded || !state.current;
    const unloaded = { word: "Unknown", tone: "idle", fault: "" };
    const rows = members.map((gateway) => ({
      gateway,
      outcome: state.loaded ? outcomeOf(gateway, state) : unloaded,
    }));
    const countOf = (/** @type {string} */ word) =>
      rows.filter(({ outcome }) => outcome.word === word).length;
    morph(
      this.#counts,
      this.#filterButton("", rows.length),
      ...WORDS.map(
        (word) =>
          (countOf(word) > 0 || word === this.#word) && this.#filterButton(word, countOf(word)),
      ),
    );

    const text = this.#search.value.trim().toLowerCase();
    const chosen = rows
      .filter(({ outcome }) => !this.#word || outcome.word === this.#word)
      .filter(({ gateway, outcome }) =>
        `${gateway.gateway} ${outcome.fault}`.toLowerCase().includes(text),
      )
      .sort(
        (a, b) =>
          WORDS.indexOf(a.outcome.word) - WORDS.indexOf(b.outcome.word) ||
          byName(a.gateway.gateway, b.gateway.gateway),
      );
    const { items, footer } = paged(chosen, this.#page, "gateway");
    if (chosen.length)
      morph(
        this.#list,
        grid(["Gateway", "State", "Overlay", "Detail"], items.map(cellsOf)),
        footer,
      );
    else if (rows.length) morph(this.#list, empty("Nothing matches"));
    else if (!state.loaded) morph(this.#list, loading("Loading…"));
    else
      morph(
        this.#list,
        empty("No members are known", "A gateway names its groups in gateway.groups, in its file."),
      );
  }
}
