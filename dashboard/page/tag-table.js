// The live table of a reader's tags.

/** @import { Remote } from "./remote.js" */
/** @import { Tag } from "./tag-store.js" */
/** @import { Reader, State } from "./types.js" */
import { downloadCsv } from "./csv.js";
import { button, el, morph, onAction } from "./dom.js";
import { NOTHING, clock, counted, number, plain } from "./format.js";
import { showTagOperations } from "./operations-panel.js";
import { MAX_TAGS, tagStore } from "./tag-store.js";
import { empty, searchBox } from "./widgets.js";

const MAX_ROWS = 200;
const GONE_AFTER_MS = 10000;
const WEAKEST_DBM = -85;
const STRONGEST_DBM = -30;

/** @typedef {(a: Tag, b: Tag) => number} Order */

/** @param {string} a @param {string} b */
const byText = (a, b) => Number(a > b) - Number(a < b);

/** @type {{name: string, style: string, order: Order}[]} */
const COLUMNS = [
  { name: "EPC", style: "epc", order: (a, b) => byText(a.id, b.id) },
  { name: "GS1", style: "gs1", order: (a, b) => byText(a.meaning, b.meaning) },
  {
    name: "Antenna",
    style: "number",
    order: (a, b) => (a.last.antenna ?? 0) - (b.last.antenna ?? 0),
  },
  {
    name: "RSSI",
    style: "rssi",
    order: (a, b) => (b.last.rssi_dbm ?? -999) - (a.last.rssi_dbm ?? -999),
  },
  { name: "Count", style: "number", order: (a, b) => b.count - a.count },
  { name: "Last seen", style: "number", order: (a, b) => byText(b.lastSeen, a.lastSeen) },
];

/** New tags on top, so that rows keep still while the same tags are read. @type {Order} */
const newestFirst = (a, b) => b.order - a.order;

/** @param {number | undefined} dbm */
function signal(dbm) {
  if (typeof dbm !== "number") return [NOTHING];
  const bar = { max: STRONGEST_DBM - WEAKEST_DBM, value: dbm - WEAKEST_DBM, "aria-hidden": "true" };
  return [el("progress", bar), number(dbm, "dBm")];
}

/** @param {Tag} tag @param {Remote} target */
function row({ key, id, meaning, count, lastSeen, heardMs, last }, target) {
  const canAct = !target.isReadOnly && Boolean(last.epc) && !last.protocol;
  const action = (/** @type {string} */ name, /** @type {string} */ op) =>
    canAct &&
    el(
      "button",
      {
        class: "quiet",
        "data-action": op,
        value: key,
        "aria-label": `${name} ${id}`,
        disabled: !target.isOnline,
      },
      name,
    );
  return el(
    "tr",
    { class: performance.now() - heardMs > GONE_AFTER_MS && "gone" },
    el("td", { class: "epc mono" }, id, Boolean(last.tid) && el("small", {}, `TID ${last.tid}`)),
    el("td", { class: "gs1", title: last.gs1?.uri }, meaning || NOTHING),
    el("td", { class: "number", "data-name": "Antenna" }, plain(last.antennas ?? last.antenna)),
    el("td", { class: "rssi" }, ...signal(last.rssi_dbm)),
    el("td", { class: "number", "data-name": "Count" }, number(count)),
    el("td", { class: "number" }, clock(lastSeen)),
    el("td", { class: "row-actions" }, action("Read", "tag.read"), action("Write", "tag.write")),
  );
}

/** @param {number} sortedBy */
function head(sortedBy) {
  return el(
    "thead",
    {},
    el(
      "tr",
      {},
      ...COLUMNS.map(({ name, style }, index) =>
        el(
          "th",
          { class: style, "aria-sort": index === sortedBy && "other" },
          el("button", { "data-action": "sort", value: index }, name),
        ),
      ),
      el("th", { "aria-label": "Actions" }),
    ),
  );
}

/** @param {Reader | undefined} reader */
function whyEmpty(reader) {
  if (reader?.state !== "online") return empty("No tags", "The reader is not online.");
  if (reader.inventory === "stopped") return empty("No tags", "Reading is stopped.");
  if (reader.inventory === "waiting") return empty("No tags yet", "The reader awaits its trigger.");
  if (reader.reads_per_s) {
    return empty(
      "No reports yet",
      "The reader sees tags. Its filter or report mode may hold them back.",
    );
  }
  return empty("No tags yet", "Hold one in front of an antenna, and it appears here.");
}

/** @param {number} matching @param {number} kept @param {number} dropped */
function remarks(matching, kept, dropped) {
  const all = [
    matching > MAX_ROWS &&
      `Showing ${MAX_ROWS} of ${number(matching)}; search or export for the rest.`,
    kept >= MAX_TAGS && `Only the ${number(MAX_TAGS)} seen last are kept.`,
    dropped > 0 &&
      `This browser was too slow for ${counted(dropped, "message")}, so counts are low.`,
  ].filter(Boolean);
  return all.length > 0 && el("footer", {}, el("span", {}, all.join(" ")));
}

/**
 * Keeps the tags in the rows that they had, so that no button changes its tag under the pointer.
 * @param {Tag[]} tags
 * @param {Tag[]} before
 */
function holdRows(tags, before) {
  const rows = new Map(before.map(({ key }, index) => [key, index]));
  tags.sort((a, b) => (rows.get(a.key) ?? MAX_ROWS) - (rows.get(b.key) ?? MAX_ROWS));
}

/** @param {Remote} target */
export function tagTable(target) {
  const { tags, take } = tagStore();
  const title = el("h2");
  const search = searchBox("Search tags");
  const list = el("div");
  const fileName = `${target.name.replace("/", "-")}-tags.csv`;
  const exporter = button("Export CSV", () => downloadCsv(fileName, matching()));
  /** @type {Tag[]} */
  let onShow = [];
  let sortedBy = -1;
  let draw = () => {};

  function matching() {
    const text = search.value.trim().toUpperCase();
    return [...tags.values()]
      .filter(({ key, meaning }) => `${key} ${meaning}`.toUpperCase().includes(text))
      .sort(COLUMNS[sortedBy]?.order ?? newestFirst);
  }

  /** @param {State} state @param {Reader | undefined} reader */
  function update(state, reader) {
    draw = () => update(state, reader);
    const shown = matching();
    morph(title, counted(tags.size, "tag"));
    exporter.disabled = !shown.length;
    if (!shown.length) return morph(list, tags.size ? empty("Nothing matches") : whyEmpty(reader));
    if (list.querySelector("tbody:hover, tbody :focus-visible")) holdRows(shown, onShow);
    onShow = shown.slice(0, MAX_ROWS);
    const rows = onShow.map((tag) => row(tag, target));
    morph(
      list,
      el("table", { class: "tags" }, head(sortedBy), el("tbody", {}, ...rows)),
      remarks(shown.length, tags.size, state.about?.dropped_events ?? 0),
    );
  }

  search.addEventListener("input", () => draw());
  onAction(list, (action, value) => {
    const { epc, tid } = tags.get(value)?.last ?? {};
    if (action === "sort") sortedBy = sortedBy === Number(value) ? -1 : Number(value);
    else if (epc) showTagOperations(target, action, { epc, tid });
    draw();
  });
  const clear = button("Clear", () => (tags.clear(), draw()));
  const element = el(
    "section",
    { class: "card" },
    el("header", {}, title, search, clear, exporter),
    list,
  );
  return { element, update, take };
}
