// Gives a reader new settings, for now or for good, and says what it has afterwards.

/** @import { Remote } from "./remote.js" */
/** @import { Json } from "./types.js" */
import { answer, outcomeNotice } from "./answer.js";
import { command } from "./commands.js";
import { TRIAL_TIMEOUT_MS } from "./config-change.js";
import { label, plain } from "./format.js";
import { itemsOf } from "./tree.js";

const FREQUENCY_KEYS = ["frequency_min_khz", "frequency_max_khz", "frequency_step_khz"];

/**
 * A new region brings its own frequencies, so limits that were saved for the old one are deleted.
 * A gateway does not do that itself for an overlay, nor in earlier versions for a patch.
 * @param {Json} settings
 * @param {unknown} [oldRegion]
 */
export function withoutOldFrequencies(settings, oldRegion) {
  if (!settings.region || settings.region === oldRegion) return settings;
  return { ...Object.fromEntries(FREQUENCY_KEYS.map((key) => [key, null])), ...settings };
}

/** @param {Remote} target @param {Json} settings */
export async function trySettings({ scope }, settings) {
  const reply = await command(scope, "settings.set", settings);
  return answer(reply, "The reader took the change. It is not saved.");
}

/**
 * The patch comes first, since it changes both the reader and the configuration or neither.
 * @param {Remote} target
 * @param {Json} settings
 */
export async function saveSettings({ scope }, settings) {
  const patch = {
    readers: { [String(scope.reader)]: { settings: withoutOldFrequencies(settings) } },
  };
  const saved = await command(
    { gateway: scope.gateway },
    "config.patch",
    { patch },
    { timeout_ms: TRIAL_TIMEOUT_MS },
  );
  if (!saved.ok) {
    const title = saved.error.code === "outcome_unknown" ? "Perhaps not saved" : "Not saved";
    return outcomeNotice(
      "bad",
      title,
      `${saved.error.message}. Beside each field that you typed is what the reader has now.`,
    );
  }

  // A temporary value outlasts a patch that only repeats what the configuration has.
  const after = await command(scope, "settings.get");
  const hidden = after.ok ? itemsOf(after.result.temporary).filter((key) => key in settings) : [];
  const again = Object.fromEntries(hidden.map((key) => [key, settings[key]]));
  const set = hidden.length ? await command(scope, "settings.set", again) : after;
  if (!set.ok) {
    const what = hidden.length
      ? `keeps its temporary ${hidden.map((key) => label(plain(key))).join(", ")}`
      : "cannot be asked";
    return outcomeNotice("warn", `Saved, but the reader ${what}`, set.error.message);
  }
  const warnings = hidden.length ? undefined : saved.result.warnings;
  return answer({ ok: true, result: { warnings } }, "Saved in the gateway's configuration");
}
