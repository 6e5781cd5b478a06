// JSON trees and merge patches (RFC 7396). Nothing is changed in place. Anyone on the broker can
// send any type, and any word can be a name, `__proto__` too.

/** @import { Json } from "./types.js" */

/**
 * Drops every `toString` key, since an object with one would throw when it is shown as text.
 * @param {string} text
 */
export function parsePrintable(text) {
  if (!text.includes('"toString"')) return JSON.parse(text);
  return JSON.parse(text, (key, value) => (key === "toString" ? undefined : value));
}

/** @param {unknown} value @returns {value is Json} */
export function isObject(value) {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** @param {unknown} value @returns {any[]} */
export function itemsOf(value) {
  return Array.isArray(value) ? value : [];
}

/** @param {unknown} value */
export function recordsOf(value) {
  return itemsOf(value).filter(isObject);
}

/** @param {unknown} value @returns {[string, any][]} */
export function entriesOf(value) {
  return isObject(value) ? Object.entries(value) : [];
}

/** @param {unknown} value */
export function keysOf(value) {
  return isObject(value) ? Object.keys(value) : [];
}

/** Records must have their keys in the same order. @param {unknown} a @param {unknown} b */
export function isSame(a, b) {
  return JSON.stringify(a) === JSON.stringify(b);
}

/** @param {unknown} tree @param {string[]} path @returns {any} */
export function valueAt(tree, path) {
  return path.reduce(
    (value, key) => (isObject(value) && Object.hasOwn(value, key) ? value[key] : undefined),
    tree,
  );
}

/**
 * @param {unknown} tree
 * @param {string[]} path
 * @param {unknown} value Undefined takes the key out
 * @returns {Json}
 */
export function withValue(tree, [key, ...rest], value) {
  const item = rest.length ? withValue(valueAt(tree, [key]), rest, value) : value;
  const copy = { ...(isObject(tree) ? tree : {}), [key]: item };
  if (item === undefined) delete copy[key];
  return copy;
}

/**
 * With `keepsNulls` both are patches, and so is the result.
 * @param {unknown} target
 * @param {unknown} patch
 * @returns {any}
 */
export function merge(target, patch, keepsNulls = false) {
  if (!isObject(patch)) return patch;
  const merged = new Map(entriesOf(target));
  for (const [key, item] of Object.entries(patch)) {
    if (item === null && !keepsNulls) merged.delete(key);
    else merged.set(key, merge(merged.get(key), item, keepsNulls));
  }
  return Object.fromEntries(merged);
}

/**
 * The values at the ends of a tree, by dotted path.
 * @param {unknown} tree
 * @returns {[string, unknown][]}
 */
export function leaves(tree) {
  return entriesOf(tree).flatMap(([key, item]) =>
    keysOf(item).length
      ? leaves(item).map(
          ([path, leaf]) => /** @type {[string, unknown]} */ ([`${key}.${path}`, leaf]),
        )
      : [/** @type {[string, unknown]} */ ([key, item])],
  );
}

/** The outermost blocks that have keys before, and are gone after. @param {unknown} before @param {unknown} after @returns {string[]} */
function removedBlocks(before, after) {
  return entriesOf(before).flatMap(([key, item]) => {
    const now = valueAt(after, [key]);
    if (isObject(now)) return removedBlocks(item, now).map((path) => `${key}.${path}`);
    return keysOf(item).length && now === undefined ? [key] : [];
  });
}

/**
 * @param {unknown} before
 * @param {unknown} after
 * @param {string[]} [changedKeys] That look the same, as two hidden secrets do
 */
export function differences(before, after, changedKeys = []) {
  const [old, fresh] = [before, after].map((tree) => new Map(leaves(tree)));
  const names = [...new Set([...old.keys(), ...fresh.keys()])];
  // A block that is only emptied or filled is no change by itself.
  const isStillThere = (/** @type {string} */ name) =>
    isSame(old.get(name) ?? fresh.get(name), {}) &&
    names.some((other) => other.startsWith(`${name}.`));
  return [
    ...removedBlocks(before, after).map((name) => ({
      name,
      before: "a whole block",
      after: undefined,
    })),
    ...names
      .map((name) => ({ name, before: old.get(name), after: fresh.get(name) }))
      .filter((one) => !isSame(one.before, one.after) || changedKeys.includes(one.name))
      .filter(({ name }) => !isStillThere(name)),
  ];
}

/** The patch that makes `before` exactly `after`. @param {unknown} before @param {unknown} after @returns {unknown} */
export function replacement(before, after) {
  if (!isObject(before) || !isObject(after)) return after;
  const deleted = keysOf(before).map((key) => [key, null]);
  const given = entriesOf(after).map(([key, item]) => [
    key,
    replacement(valueAt(before, [key]), item),
  ]);
  return Object.fromEntries([...deleted, ...given]);
}
