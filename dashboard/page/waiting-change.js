// A change for a gateway that is away. It is added to the gateway's own overlay, so that it does
// what it would have done as a patch.

/** @import { Gateway, Json } from "./types.js" */
import { plain } from "./format.js";
import { withoutOldFrequencies } from "./settings-change.js";
import { entriesOf, isObject, itemsOf, leaves, merge, valueAt, withValue } from "./tree.js";

/** A patch that gives its "*" to each reader of `below` by name. @param {Json} below @param {Json} patch */
function namingReaders(below, patch) {
  const forAll = valueAt(patch, ["readers", "*"]);
  if (!isObject(forAll)) return patch;
  const named = entriesOf(below.readers).filter(([name, block]) => name !== "*" && block !== null);
  return merge({ readers: Object.fromEntries(named.map(([name]) => [name, forAll])) }, patch, true);
}

/** What a configuration will be under an overlay that waits. @param {Json} config @param {Json} overlay */
export function underOverlay(config, overlay) {
  const merged = merge(config, namingReaders(config, overlay));
  return merged.readers ? withValue(merged, ["readers", "*"], undefined) : merged;
}

/**
 * Within one overlay a named reader wins over "*", so the patch's "*" goes to those by name too.
 * @param {Json} overlay
 * @param {Json} patch
 * @param {Json} config That the user saw
 * @returns {Json}
 */
export function overlayWith(overlay, patch, config) {
  for (const [name, reader] of entriesOf(patch.readers)) {
    if (!isObject(reader?.settings)) continue;
    const path = ["readers", name, "settings"];
    const region = valueAt(config, [...path, "region"]);
    patch = withValue(patch, path, withoutOldFrequencies(reader.settings, region));
  }
  return merge(overlay, namingReaders(overlay, patch), true);
}

/** Why it may not take effect. @param {Gateway | undefined} gateway @param {Json | undefined} shown Its config @param {Json} patch */
export function doubtsAbout(gateway, shown, patch) {
  const patched = itemsOf(shown?.layer_keys?.patch);
  const hidden = leaves(namingReaders(shown?.config ?? {}, patch))
    .map(([key]) => key)
    .filter((key) => patched.includes(key));
  const doubts = [];
  if (hidden.length)
    doubts.push(`A patch will hide ${plain(hidden)}, until the gateway's patches are deleted.`);
  if (gateway?.overlay?.state === "rejected") {
    doubts.push(
      `This joins an overlay that was rejected, and may be again: ${plain(gateway.overlay.reason)}. Mend it under Overlay.`,
    );
  }
  return doubts;
}
