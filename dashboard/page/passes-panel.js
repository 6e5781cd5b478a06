// The passes that have ended since a reader's view was opened, with their direction and contents.

/** @import { EventLog } from "./event-log.js" */
/** @import { Remote } from "./remote.js" */
/** @import { Json } from "./types.js" */
import { downloadCsv } from "./csv.js";
import { button, el } from "./dom.js";
import { fileName } from "./download.js";
import { clock, counted, gs1Meaning, label, number, plain } from "./format.js";
import { entriesOf, itemsOf, recordsOf } from "./tree.js";
import { badge, card, empty, grid, pill } from "./widgets.js";

const MAX_PASSES = 50;
const MAX_ROWS = 200;

/** The lists of a pass besides `tags`, each with its tone. */
const LISTS = {
  missing: "bad",
  unexpected: "bad",
  added: "good",
  removed: "warn",
  unread: "warn",
  strays: "idle",
};
/** @type {Record<string, string>} */
const DIRECTIONS = { in: "In", out: "Out", unknown: "Direction unknown" };

/** The parts of a pass each have some of every list. @param {Json[]} parts @returns {Json} */
function join(parts) {
  const lists = ["tags", ...Object.keys(LISTS)].map((key) => [
    key,
    parts.flatMap((part) => recordsOf(part[key])),
  ]);
  return {
    ...parts[0],
    ...Object.fromEntries(lists),
    gtins: parts.flatMap((part) => entriesOf(part.gtins)),
  };
}

/** @param {Json} pass @param {number} partsHere */
function summaryOf(pass, partsHere) {
  const direction = plain(pass.direction);
  const countOf = (/** @type {string} */ key) =>
    (key === "missing" && pass.missing_count) || pass[key].length;
  return [
    el("span", { class: "muted" }, clock(plain(pass.time))),
    el("b", {}, `Pass ${plain(pass.pass)}`),
    Object.hasOwn(DIRECTIONS, direction) &&
      pill(DIRECTIONS[direction], direction === "unknown" ? "idle" : "good"),
    el("span", {}, counted(pass.count, "tag")),
    ...Object.entries(LISTS).map(
      ([key, tone]) => countOf(key) > 0 && badge(`${number(countOf(key))} ${key}`, tone),
    ),
    pass.incomplete &&
      pill(
        `Incomplete: ${itemsOf(pass.reasons).map(plain).map(label).join(", ").toLowerCase()}`,
        "warn",
      ),
    pass.expect_unreadable && pill("Its list could not be read", "bad"),
    pass.may_repeat && pill("May repeat an earlier change", "warn"),
    partsHere < pass.parts &&
      pill(`Only ${partsHere} of ${plain(pass.parts)} parts have come`, "warn"),
  ];
}

/** @param {string} title @param {string[]} headings @param {(Node | string)[][]} rows */
function section(title, headings, rows) {
  const rest = rows.length > MAX_ROWS ? `, of which ${MAX_ROWS} are shown` : "";
  return rows.length
    ? [
        el("h3", {}, `${title}: ${number(rows.length)}${rest}`),
        grid(headings, rows.slice(0, MAX_ROWS)),
      ]
    : [];
}

/** @param {Json} pass @param {Remote} target */
function contentsOf(pass, target) {
  const idOf = (/** @type {Json} */ tag) => plain(tag.epc ?? tag.uid);
  const mono = (/** @type {Json} */ tag) => el("span", { class: "mono" }, idOf(tag));
  /** @type {Json[]} */
  const tags = pass.tags;
  const exportAll = () => {
    const rows = ["tags", ...Object.keys(LISTS)].flatMap((key) =>
      recordsOf(pass[key]).map((tag) => [
        idOf(tag),
        tag.tid,
        key,
        tag.name,
        tag.direction,
        tag.count,
        tag.rssi_dbm,
      ]),
    );
    downloadCsv(
      fileName(target, `pass-${Number(pass.pass)}.csv`),
      ["epc", "tid", "part_of", "name", "direction", "count", "rssi_dbm"],
      rows,
    );
  };
  const listed = (/** @type {string} */ key) =>
    section(
      label(key),
      ["EPC", "Name"],
      recordsOf(pass[key]).map((tag) => [mono(tag), plain(tag.name)]),
    );
  return [
    ...Object.keys(LISTS)
      .filter((key) => key !== "strays")
      .flatMap(listed),
    ...section(
      "GTINs",
      ["GTIN", "Tags"],
      pass.gtins.map((/** @type {[string, number]} */ [gtin, count]) => [gtin, number(count)]),
    ),
    ...section(
      "Tags",
      ["EPC", "GS1", "Direction", "Reads", "Strongest"],
      tags.map((tag) => [
        mono(tag),
        gs1Meaning(tag.gs1),
        plain(tag.direction),
        number(tag.count),
        number(tag.rssi_dbm, "dBm"),
      ]),
    ),
    ...listed("strays"),
    el("div", { class: "actions" }, button("Export this pass", exportAll)),
  ];
}

/** @param {Remote} target @param {EventLog} log */
export function passesPanel(target, log) {
  /** The oldest first. @type {Map<string, {parts: Json[], element: HTMLDetailsElement}>} */
  const passes = new Map();
  const none = empty(
    "No pass has ended while this page was open",
    "A reader needs a pass block in the gateway's configuration.",
  );
  const missed = el("footer", { hidden: true });
  const list = el("div", { class: "passes" });

  /** @param {{parts: Json[], element: HTMLDetailsElement}} entry */
  function draw({ parts, element }) {
    const pass = join(parts);
    element.firstElementChild?.replaceChildren(...summaryOf(pass, parts.length).filter(Boolean));
    element.lastElementChild?.replaceChildren(...(element.open ? contentsOf(pass, target) : []));
  }

  /** @param {Json[]} events @param {unknown} stream */
  function take(events, stream) {
    for (const event of events.filter(({ type }) => type === "pass")) {
      const key = `${stream}/${event.pass}`;
      const entry = passes.get(key) ?? {
        parts: [],
        element: el("details", {}, el("summary"), el("div", { class: "form" })),
      };
      if (!passes.has(key)) {
        entry.element.addEventListener("toggle", () => draw(entry));
        list.prepend(entry.element);
        passes.set(key, entry);
      }
      entry.parts.push(event);
      draw(entry);
      none.hidden = true;
    }
    for (const [key, { element }] of [...passes].slice(0, -MAX_PASSES)) {
      passes.delete(key);
      element.remove();
    }
  }

  function update() {
    missed.hidden = !log.missed;
    missed.textContent = log.missed;
  }

  return { name: "Passes", element: card("Passes", none, list, missed), take, update };
}
