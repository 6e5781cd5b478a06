// What a reader really does: its reads by antenna, its self-test, and a trace of its port.

/** @import { LiveReads } from "./live-reads.js" */
/** @import { Remote } from "./remote.js" */
/** @import { Gateway, Json, Reader } from "./types.js" */
import { answer, outcomeNotice } from "./answer.js";
import { command } from "./commands.js";
import { healthAgeS } from "./condition.js";
import { button, el, isShown, morph } from "./dom.js";
import { download, fileName } from "./download.js";
import { fields, onSubmit } from "./fields.js";
import { NOTHING, counted, duration, number, plain } from "./format.js";
import { strengthText } from "./tag-rows.js";
import { GONE_AFTER_MS, strengthOf } from "./tag-store.js";
import { entriesOf, keysOf, leaves, recordsOf } from "./tree.js";
import { card, empty, grid, loading, pill, submitRow } from "./widgets.js";

const SELFTEST_TIMEOUT_MS = 180000;
const TRACE_GRACE_MS = 30000;
/** @type {Record<string, string>} */
const TONES = { working: "good", missing: "warn", different: "bad" };

/** @param {LiveReads} reads @param {Gateway} gateway @param {Reader} reader */
function antennaTable(reads, gateway, reader) {
  const all = [...reads.store.tags.values()].flatMap((tag) => [...tag.antennas.values()]);
  const numbers = new Set([
    ...keysOf(reader.antennas).map(Number),
    ...all.map(({ antenna }) => antenna),
  ]);
  const rows = [...numbers]
    .sort((a, b) => Number(a) - Number(b))
    .map((antenna) => {
      const own = all.filter((read) => read.antenna === antenna);
      const present = own.filter(({ heardMs }) => performance.now() - heardMs <= GONE_AFTER_MS);
      const [strongest] = present.sort((a, b) => strengthOf(b) - strengthOf(a));
      const lastMs = own.reduce((latest, { heardMs }) => Math.max(latest, heardMs), -Infinity);
      const { silent_s, quiet } = reader.antennas?.[String(antenna)] ?? {};
      const silentS = own.length
        ? (performance.now() - lastMs) / 1000
        : Number(silent_s) + healthAgeS(gateway);
      const state = present.length
        ? pill("Reading", "good")
        : pill(`No read for ${duration(silentS || undefined)}`, quiet ? "bad" : "warn");
      return [
        antenna === undefined ? "Not named" : String(antenna),
        state,
        number(present.length),
        number(reads.presentRate(antenna)),
        strongest ? strengthText(strongest) : NOTHING,
      ];
    });
  if (!rows.length) return empty("No antenna has read yet");
  return grid(["Antenna", "State", "Tags now", "Reads/s", "Strongest"], rows);
}

/** @param {Remote} target @param {Json} report */
function selftestReport(target, report) {
  const checks = recordsOf(report.checks);
  const faults = checks.filter(
    ({ result }) => result === "missing" || result === "different",
  ).length;
  const title =
    report.complete === false
      ? "The test did not finish"
      : faults
        ? `${counted(faults, "check")} failed`
        : "No check failed";
  const summary = entriesOf(report.summary).map(([result, count]) => `${plain(count)} ${result}`);
  const rows = checks.map(({ name, result, reason, value }) => [
    plain(name),
    pill(plain(result), TONES[result] ?? "idle"),
    reason
      ? plain(reason)
      : leaves(value)
          .map(([key, item]) => `${key}: ${plain(item)}`)
          .join(" · "),
  ]);
  const { trace, ...rest } = report;
  return [
    outcomeNotice(faults || report.complete === false ? "warn" : "good", title, summary.join(", ")),
    grid(["Check", "Result", "Detail"], rows),
    el(
      "div",
      { class: "actions" },
      button("Download report", () =>
        download(fileName(target, "selftest.json"), [JSON.stringify(rest, undefined, 2)]),
      ),
      trace !== undefined &&
        button("Download its trace", () =>
          download(fileName(target, "selftest.trace"), [plain(trace)]),
        ),
    ),
  ];
}

/** @param {Remote} target */
function selftestCard(target) {
  const outcome = el("div", { class: "form checks" });
  const form = el(
    "form",
    { class: "padded form" },
    el(
      "p",
      {},
      "Tries all that the driver assumes of this reader, and changes nothing. Put a tag near an antenna. Inventory pauses meanwhile.",
    ),
    submitRow("Run the self-test"),
    outcome,
  );
  onSubmit(form, async () => {
    outcome.replaceChildren(loading("Testing, which can take 25 s…"));
    const reply = await command(
      target.scope,
      "reader.selftest",
      {},
      { timeout_ms: SELFTEST_TIMEOUT_MS },
    );
    outcome.replaceChildren(...(reply.ok ? selftestReport(target, reply.result) : [answer(reply)]));
  });
  return card("Self-test", form);
}

/** @param {Remote} target */
function traceCard(target) {
  const inputs = fields([{ name: "seconds", type: "integer", min: 1, max: 60, required: true }], {
    seconds: 3,
  });
  const outcome = el("div");
  const form = el(
    "form",
    { class: "padded form" },
    el(
      "p",
      {},
      "Records the bytes on its port, for rfid2mqtt decode or a report of a fault. Passwords are masked.",
    ),
    inputs.element,
    submitRow("Record and download"),
    outcome,
  );
  onSubmit(form, async () => {
    const duration_ms = inputs.read().seconds * 1000;
    outcome.replaceChildren(loading("Recording…"));
    const reply = await command(
      target.scope,
      "reader.trace",
      { duration_ms },
      { timeout_ms: duration_ms + TRACE_GRACE_MS },
    );
    if (!reply.ok) return outcome.replaceChildren(answer(reply));
    const trace = plain(reply.result.trace);
    download(fileName(target, "port.trace"), [trace]);
    const size = `Recorded ${counted(trace.split("\n").filter(Boolean).length, "line")}`;
    outcome.replaceChildren(
      reply.result.truncated
        ? outcomeNotice("warn", size, "It ended early, at its size limit.")
        : outcomeNotice("good", size),
    );
  });
  return card("Trace", form);
}

/** @param {Remote} target @param {LiveReads} reads */
export function diagnosisPanel(target, reads) {
  const antennas = el("div", { class: "antenna-table" });
  const tools = el("div", { class: "pair top" }, selftestCard(target), traceCard(target));
  const element = el("div", { class: "stack" }, card("Reads by antenna", antennas), tools);

  /** @param {Gateway} gateway @param {Reader} reader */
  function update(gateway, reader) {
    if (!isShown(element)) return;
    tools.hidden = target.isReadOnly;
    if (!target.isOnline) return morph(antennas, empty("The reader is not online"));
    if (reads.problem && !reads.isFromReports)
      return morph(antennas, empty("Not known", reads.problem));
    const doubt =
      reads.problem &&
      `These follow the reader's reports, since inventory.recent failed: ${reads.problem}`;
    morph(antennas, antennaTable(reads, gateway, reader), doubt !== "" && el("footer", {}, doubt));
  }

  return { name: "Diagnosis", element, update };
}
