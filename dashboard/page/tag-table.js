// The live table of a reader's tags.

/** @import { LiveReads } from "./live-reads.js" */
/** @import { Remote } from "./remote.js" */
/** @import { Tag } from "./tag-store.js" */
/** @import { Reader, State } from "./types.js" */
import { button, el, isShown, morph, onAction } from "./dom.js";
import { counted, number } from "./format.js";
import { showTagDialog } from "./tag-dialog.js";
import { COLUMNS, downloadTags, tagRow } from "./tag-rows.js";
import { tagMatcher } from "./tag-search.js";
import { MAX_TAGS, readsOf } from "./tag-store.js";
import { empty, searchBox } from "./widgets.js";

const MAX_ROWS = 200;

/** @param {number} sortedBy */
function head(sortedBy) {
  const cells = COLUMNS.map(({ name, style }, index) =>
    el(
      "th",
      { class: style, "aria-sort": index === sortedBy && "other" },
      el("button", { "data-action": "sort", value: index }, name),
    ),
  );
  return el("thead", {}, el("tr", {}, ...cells, el("th", { "aria-label": "Actions" })));
}

/** @param {Reader | undefined} reader @param {LiveReads} reads */
function whyEmpty(reader, { isFromReports }) {
  if (reader?.state !== "online") return empty("No tags", "The reader is not online.");
  if (reader.inventory === "stopped") return empty("No tags", "Reading is stopped.");
  if (reader.inventory === "waiting") return empty("No tags yet", "The reader awaits its trigger.");
  if (isFromReports && reader.reads_per_s) {
    return empty(
      "No reports yet",
      "The reader sees tags. Its filter or report mode may hold them back.",
    );
  }
  return empty("No tags yet", "Hold one in front of an antenna, and it appears here.");
}

/** @param {LiveReads} reads @param {Tag[]} matching @param {number} dropped */
function remarks({ store, isFromReports, problem, hasForgotten }, matching, dropped) {
  const hasRaw = matching.slice(0, MAX_ROWS).some((tag) => readsOf(tag)[0].raw !== undefined);
  return [
    !isFromReports && problem && `Not current: ${problem}.`,
    isFromReports &&
      problem &&
      `These are its reports, which follow its mode and filter, since inventory.recent failed: ${problem}.`,
    isFromReports &&
      dropped > 0 &&
      `This browser was too slow for ${counted(dropped, "message")}, so counts are low.`,
    hasRaw &&
      "This reader's RSSI has no unit. For dBm, set its rssi_offset_db in the gateway's configuration.",
    matching.length > MAX_ROWS &&
      `Showing ${MAX_ROWS} of ${number(matching.length)}; search or export for the rest.`,
    store.tags.size >= MAX_TAGS && `Only the ${number(MAX_TAGS)} seen last are kept.`,
    hasForgotten && "The gateway has no room for so many tags, so some are missing.",
  ].filter((remark) => typeof remark === "string" && remark !== "");
}

export class TagTable {
  #title = el("h2");
  #search = searchBox("Search tags");
  // A phone shows no headings to click.
  #sorter = el(
    "select",
    { class: "sorter", name: "sort", "aria-label": "Sort by" },
    el("option", { value: -1 }, "Newest first"),
    ...COLUMNS.map(({ name }, value) => el("option", { value }, `By ${name}`)),
  );
  #clearSearch = button("Clear search", () => ((this.#search.value = ""), this.#draw()), {
    class: "quiet",
  });
  #exportAll = button("Export CSV", () => downloadTags(this.#target, "tags.csv", this.#sorted("")));
  #exportMatches = button("", () =>
    downloadTags(this.#target, "matching-tags.csv", this.#sorted(this.#search.value)),
  );
  #forget = button("Forget all tags", () => (this.#reads.store.tags.clear(), this.#draw()), {
    class: "quiet",
  });
  #held = el("span", { class: "pill warn", role: "status" });
  #list = el("div");
  #remarks = el("span");
  /** @type {Tag[]} */
  #onShow = [];
  #draw = () => {};
  #target;
  #reads;

  /** @param {Remote} target @param {LiveReads} reads */
  constructor(target, reads) {
    this.#target = target;
    this.#reads = reads;
    this.#search.addEventListener("input", () => this.#draw());
    this.#sorter.addEventListener("change", () => this.#draw());
    onAction(this.#list, (action, value) => {
      const { epc, tid } = reads.store.tags.get(value)?.last ?? {};
      if (action === "sort") this.#sorter.value = this.#sorter.value === value ? "-1" : value;
      else if (epc) showTagDialog(target, reads, action, { epc, tid });
      this.#draw();
    });
    const title = el("div", { class: "title" }, this.#title);
    this.element = el(
      "section",
      { class: "card tag-table" },
      el(
        "header",
        {},
        title,
        this.#search,
        this.#clearSearch,
        this.#sorter,
        this.#exportMatches,
        this.#exportAll,
      ),
      this.#list,
      el("footer", {}, this.#remarks, this.#forget),
      this.#held,
    );
  }

  /** Unsorted, new tags are on top, so that rows keep still while the same tags are read. @param {string} search */
  #sorted(search) {
    const keyOf =
      COLUMNS[Number(this.#sorter.value)]?.key ?? ((/** @type {Tag} */ tag) => -tag.order);
    return [...this.#reads.store.tags.values()]
      .filter(search.trim() ? tagMatcher(search) : () => true)
      .map((tag) => ({ tag, key: keyOf(tag) }))
      .sort((a, b) => Number(a.key > b.key) - Number(a.key < b.key))
      .map(({ tag }) => tag);
  }

  /** @param {State} state @param {Reader | undefined} reader */
  update(state, reader) {
    this.#draw = () => this.update(state, reader);
    if (!isShown(this.element)) return;
    const { size } = this.#reads.store.tags;
    const isSearching = this.#search.value.trim() !== "";
    const matching = this.#sorted(this.#search.value);
    morph(this.#title, isSearching && `${number(matching.length)} of `, counted(size, "tag"));
    this.#exportAll.disabled = this.#forget.disabled = !size;
    this.#clearSearch.hidden = !isSearching;
    this.#exportMatches.hidden = !isSearching || !matching.length;
    morph(this.#exportMatches, `Export ${counted(matching.length, "match")}`);
    morph(
      this.#remarks,
      remarks(this.#reads, matching, state.about?.dropped_events ?? 0).join(" "),
    );

    // Rows keep their places, so that no button changes its tag under the pointer.
    const wanted = matching.slice(0, MAX_ROWS);
    if (this.#list.querySelector("tbody:hover, tbody :focus-visible")) {
      const rows = new Map(this.#onShow.map(({ key }, index) => [key, index]));
      matching.sort((a, b) => (rows.get(a.key) ?? MAX_ROWS) - (rows.get(b.key) ?? MAX_ROWS));
    }
    this.#onShow = matching.slice(0, MAX_ROWS);
    const shown = new Set(this.#onShow);
    const hidden = wanted.filter((tag) => !shown.has(tag)).length;
    this.#held.hidden = wanted.every((tag, index) => tag === this.#onShow[index]);
    morph(
      this.#held,
      `Rows keep still under the pointer or focus${hidden ? `: ${counted(hidden, "new tag")} not shown` : ""}`,
    );

    if (!matching.length)
      return morph(this.#list, size ? empty("Nothing matches") : whyEmpty(reader, this.#reads));
    const rows = this.#onShow.map((tag) => tagRow(tag, this.#target));
    morph(
      this.#list,
      el("table", { class: "tags" }, head(Number(this.#sorter.value)), el("tbody", {}, ...rows)),
    );
  }
}
