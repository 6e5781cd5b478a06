// Tags as the rows of the table, and of its CSV file.

/** @import { Remote } from "./remote.js" */
/** @import { AntennaRead, Tag } from "./tag-store.js" */
import { downloadCsv } from "./csv.js";
import { el } from "./dom.js";
import { fileName } from "./download.js";
import { NOTHING, clock, number, plain } from "./format.js";
import { GONE_AFTER_MS, readsOf, strengthOf } from "./tag-store.js";

const WEAKEST_DBM = -85;
const STRONGEST_DBM = -30;

/** @param {Tag} tag */
const strongest = (tag) => readsOf(tag)[0];

/** Each sorts by its `key`. @type {{name: string, style: string, key: (tag: Tag) => string | number}[]} */
export const COLUMNS = [
  { name: "EPC", style: "epc", key: (tag) => tag.id },
  { name: "GS1", style: "gs1", key: (tag) => tag.meaning },
  { name: "Antenna", style: "number", key: (tag) => strongest(tag).antenna ?? 0 },
  { name: "RSSI", style: "rssi", key: (tag) => -strengthOf(strongest(tag)) },
  { name: "Count", style: "number", key: (tag) => -tag.count },
  { name: "Last seen", style: "number", key: (tag) => -tag.heardMs },
];

/** @param {AntennaRead} read */
export function strengthText({ dbm, raw }) {
  if (dbm === undefined && raw !== undefined) return `${raw} raw`;
  return number(dbm, "dBm");
}

/** Such as "1: -41 dBm, 2: -78 dBm". @param {AntennaRead[]} reads */
function byAntenna(reads) {
  return reads
    .filter(({ antenna }) => antenna !== undefined)
    .sort((a, b) => Number(a.antenna) - Number(b.antenna))
    .map((read) => `${read.antenna}: ${strengthText(read)}`);
}

/** @param {AntennaRead[]} reads The strongest first */
function signal(reads) {
  const { dbm } = reads[0];
  const bar = {
    max: STRONGEST_DBM - WEAKEST_DBM,
    value: Number(dbm) - WEAKEST_DBM,
    "aria-hidden": "true",
  };
  return [
    dbm !== undefined && el("progress", bar),
    strengthText(reads[0]),
    reads.length > 1 &&
      el(
        "small",
        {},
        byAntenna(reads)
          .join(" · ")
          .replaceAll(/ (dBm|raw)/g, ""),
      ),
  ];
}

/** @param {Tag} tag @param {Remote} target */
export function tagRow(tag, target) {
  const { key, id, meaning, count, lastSeen, heardMs, last } = tag;
  const reads = readsOf(tag);
  const canAct = !target.isReadOnly && Boolean(last.epc) && !last.protocol;
  const actions = (canAct ? ["Read", "Write", "Encode"] : []).map((name) => {
    const attributes = { "data-action": name, value: key, "aria-label": `${name} ${id}` };
    return el("button", { class: "quiet", disabled: !target.isOnline, ...attributes }, name);
  });
  return el(
    "tr",
    { class: performance.now() - heardMs > GONE_AFTER_MS && "gone" },
    el("td", { class: "epc mono" }, id, Boolean(last.tid) && el("small", {}, `TID ${last.tid}`)),
    el("td", { class: "gs1", title: last.gs1?.uri }, meaning || NOTHING),
    el("td", { class: "number", "data-name": "Antenna" }, plain(reads[0].antenna)),
    el("td", { class: "rssi" }, ...signal(reads)),
    el("td", { class: "number", "data-name": "Count" }, number(count)),
    el("td", { class: "number" }, clock(lastSeen)),
    el("td", { class: "row-actions" }, ...actions),
  );
}

/** @param {Remote} target @param {string} ending @param {Tag[]} tags */
export function downloadTags(target, ending, tags) {
  const rows = tags.map((tag) => {
    const { id, last, meaning, count, firstSeen, lastSeen } = tag;
    const { antenna, dbm, raw } = strongest(tag);
    const all = byAntenna(readsOf(tag)).join(", ");
    return [
      id,
      last.tid,
      last.gs1?.uri,
      meaning,
      antenna,
      dbm,
      count,
      firstSeen,
      lastSeen,
      raw,
      all,
    ];
  });
  const columns =
    "epc tid gs1_uri gs1 antenna rssi_dbm count first_seen last_seen rssi_raw antennas";
  downloadCsv(fileName(target, ending), columns.split(" "), rows);
}
