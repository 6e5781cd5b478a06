// A change that is being made: a patch over a gateway's configuration, or a whole overlay. The
// forms and the JSON box are two views of it. It lasts while the page is open, whatever is shown.

/** @import { Failure, Json } from "./types.js" */
import { parseJson } from "./json-text.js";
import { differences, isObject, isSame, keysOf, merge, valueAt, withValue } from "./tree.js";

export const HIDDEN = "********";

/** @type {Map<string, Draft>} */
const drafts = new Map();

export class Draft {
  /** What it is laid over. An overlay is edited as it stands, over nothing. @type {Json} */
  base = {};
  /** @type {Json} */
  patch = {};
  /** `patch` as the JSON box shows it. */
  text = "";
  /** Whether `text` has been typed and is not yet in `patch`. */
  isUnread = false;
  /** Why `text` could not be read. @type {Failure | undefined} */
  error;
  /** What `patch` was before any edit. @type {Json} */
  start = {};
  /** It grows at each fresh start, so that fields drop their wrong text too. */
  starts = 0;
  /** The secrets that were typed in forms, which `patch` holds hidden. @type {Map<string, unknown>} */
  #secrets = new Map();
  /** Blocks that the user has added, and that count even while they are empty. */
  #added = new Set();
  #isTyped = false;

  get isEdited() {
    return (
      this.#isTyped ||
      this.isUnread ||
      this.#secrets.size > 0 ||
      differences(this.start, this.patch).length > 0
    );
  }

  /** @param {Json} [start] */
  reset(start = this.start) {
    this.start = start;
    this.starts++;
    this.#secrets.clear();
    this.#added.clear();
    this.#setPatch(start);
  }

  /** @param {Json} patch */
  #setPatch(patch) {
    this.patch = patch;
    this.text = keysOf(patch).length ? JSON.stringify(patch, undefined, 2) : "";
    this.error = undefined;
    this.#isTyped = this.isUnread = false;
  }

  /** @param {string} text */
  setText(text) {
    this.text = text;
    this.#isTyped = text.trim() !== "";
    this.isUnread = true;
  }

  /** Returns the line of each key. @returns {Promise<Record<string, number>>} */
  async readText() {
    const { text } = this;
    const reply = await parseJson(text.trim() ? text : "{}");
    if (text !== this.text) return {};
    this.isUnread = false;
    const isWhole = reply.ok && isObject(reply.result.value);
    if (isWhole) this.patch = reply.result.value;
    const noObject = { code: "bad_request", message: "it must be an object: {...}", line: 1 };
    this.error = isWhole ? undefined : reply.ok ? noObject : reply.error;
    return isWhole ? reply.result.lines : {};
  }

  /** What the key would be with the change. @param {string[]} path */
  valueAt(path) {
    const [block, name, ...rest] = path;
    const forAll = valueAt(this.patch, ["readers", "*"]);
    const isKnownReader = block === "readers" && valueAt(this.base, [block, name]) !== undefined;
    if (this.isDeleted(path)) return undefined;
    const own = valueAt(this.patch, path);
    if (own === HIDDEN) return this.#secrets.get(JSON.stringify(path)) ?? own;
    const below =
      isKnownReader && forAll
        ? valueAt(merge(valueAt(this.base, [block, name]), forAll), rest)
        : valueAt(this.base, path);
    return own === undefined ? below : merge(below, own);
  }

  /** @param {string[]} path */
  isDeleted(path) {
    return path.some((_, index) => valueAt(this.patch, path.slice(0, index + 1)) === null);
  }

  /** @param {string[]} path */
  isChanged(path) {
    const isNewSecret = this.#secrets.has(JSON.stringify(path));
    return isNewSecret || !isSame(valueAt(this.patch, path), valueAt(this.start, path));
  }

  /** Undefined deletes the key. @param {string[]} path @param {unknown} value */
  set(path, value, isSecret = false) {
    const below = valueAt(this.base, path);
    const id = JSON.stringify(path);
    this.#secrets.delete(id);
    const isHiddenByAll = path[0] === "readers" && valueAt(this.patch, ["readers", "*"]);
    if (isSame(value, below) && (value === undefined || !isHiddenByAll)) return this.undo(path);
    const isNewSecret = isSecret && value !== undefined && value !== HIDDEN;
    if (isNewSecret) this.#secrets.set(id, value);
    if (isObject(value)) this.#added.add(id);
    this.#setPatch(withValue(this.patch, path, isNewSecret ? HIDDEN : (value ?? null)));
  }

  /** Takes the key out of the change, with the blocks that only held it. @param {string[]} path */
  undo(path) {
    let patch = withValue(this.patch, path, undefined);
    this.#added.delete(JSON.stringify(path));
    for (let depth = path.length - 1; depth > 0; depth--) {
      const block = path.slice(0, depth);
      const wasEmpty = isSame(valueAt(this.start, block), {});
      if (
        keysOf(valueAt(patch, block)).length ||
        wasEmpty ||
        this.#added.has(JSON.stringify(block))
      )
        break;
      patch = withValue(patch, block, undefined);
    }
    this.#setPatch(patch);
  }

  /** @returns {string[][]} */
  #secretPaths() {
    return [...this.#secrets.keys()]
      .map((id) => JSON.parse(id))
      .filter((path) => valueAt(this.patch, path) === HIDDEN);
  }

  /** The dotted paths of the new secrets. */
  get secretKeys() {
    return this.#secretPaths().map((path) => path.join("."));
  }

  /** What is to be sent. */
  withSecrets() {
    return this.#secretPaths().reduce(
      (patch, path) => withValue(patch, path, this.valueAt(path)),
      this.patch,
    );
  }
}

/** @param {string} name Of what it changes, such as "patch dock-1" */
export function draftOf(name) {
  const draft = drafts.get(name) ?? new Draft();
  drafts.set(name, draft);
  return draft;
}

export function hasUnsentDraft() {
  return [...drafts.values()].some((draft) => draft.isEdited);
}

export function forgetDrafts() {
  drafts.clear();
}
