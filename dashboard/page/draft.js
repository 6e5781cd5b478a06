// A change that is being made: a patch over a gateway's configuration, or a whole overlay. The
// forms and the JSON box are two views of it. It lasts while the page is open, whatever is shown.

/** @import { Failure, Json } from "./types.js" */
import { HIDDEN } from "./format.js";
import { parseJson } from "./json-text.js";
import { differences, isObject, isSame, keysOf, merge, valueAt, withValue } from "./tree.js";

/** @type {Map<string, Draft>} */
const drafts = new Map();
/** The same for the forms of readers' settings: text by reader and key. @type {Map<string, Map<string, string>>} */
export const typedSettings = new Map();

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
  /** The edits inside blocks that are removed, for if they are kept after all. @type {Map<string, unknown>} */
  #removed = new Map();
  /** Text in a field that is no value of its key. @type {Map<string, string>} */
  #wrongTexts = new Map();
  #isTyped = false;

  get isEdited() {
    return (
      this.#isTyped ||
      this.isUnread ||
      this.#secrets.size + this.#wrongTexts.size > 0 ||
      differences(this.start, this.patch).length > 0
    );
  }

  /** @param {Json} [start] */
  reset(start = this.start) {
    this.start = start;
    this.starts++;
    [this.#secrets, this.#added, this.#removed, this.#wrongTexts].forEach((each) => each.clear());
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
    if (this.#wrongTexts.size) this.starts++;
    this.#wrongTexts.clear();
  }

  /** Returns the line of each key. @returns {Promise<Record<string, number>>} */
  async readText() {
    const { text } = this;
    const reply = await parseJson(text.trim() ? text : "{}", () => text === this.text);
    if (text !== this.text) return {};
    this.isUnread = false;
    const isWhole = reply.ok && isObject(reply.result.value);
    if (isWhole) this.patch = reply.result.value;
    const noObject = { code: "bad_request", message: "it must be an object: {...}", line: 1 };
    this.error = isWhole ? undefined : reply.ok ? noObject : reply.error;
    return isWhole ? reply.result.lines : {};
  }

  /** What the key would be if the change did not name it. @param {string[]} path */
  #below(path) {
    const [block, name, ...rest] = path;
    const reader = block === "readers" ? valueAt(this.base, [block, name]) : undefined;
    const forAll = valueAt(this.patch, ["readers", "*"]);
    return reader && forAll ? valueAt(merge(reader, forAll), rest) : valueAt(this.base, path);
  }

  /** What the key would be with the change. @param {string[]} path */
  valueAt(path) {
    if (this.isDeleted(path)) return undefined;
    const own = valueAt(this.patch, path);
    if (own === HIDDEN) return this.#secrets.get(JSON.stringify(path)) ?? own;
    return own === undefined ? this.#below(path) : merge(this.#below(path), own);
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
    const id = JSON.stringify(path);
    this.#secrets.delete(id);
    if (isSame(value, this.#below(path))) return this.#takeOut(path);
    if (value === undefined) this.#removed.set(id, valueAt(this.patch, path));
    const isNewSecret = isSecret && value !== undefined && value !== HIDDEN;
    if (isNewSecret) this.#secrets.set(id, value);
    if (isObject(value)) this.#added.add(id);
    this.#setPatch(withValue(this.patch, path, isNewSecret ? HIDDEN : (value ?? null)));
  }

  /** Takes back the deletion of a key. @param {string[]} path */
  keep(path) {
    const edits = this.#removed.get(JSON.stringify(path));
    if (edits === undefined || edits === null) this.#takeOut(path);
    else this.#setPatch(withValue(this.patch, path, edits));
  }

  /**
   * The key goes back to how it began, so that the 9 of a wrong 99 is not sent.
   * @param {string[]} path
   * @param {string | undefined} text Undefined once the field is right again
   */
  setWrongText(path, text) {
    const id = JSON.stringify(path);
    if (text === undefined) return void this.#wrongTexts.delete(id);
    this.#wrongTexts.set(id, text);
    this.#secrets.delete(id);
    const original = valueAt(this.start, path);
    if (original === undefined) this.#takeOut(path);
    else this.#setPatch(withValue(this.patch, path, original));
  }

  /** @param {string[]} path */
  wrongText(path) {
    return this.#wrongTexts.get(JSON.stringify(path));
  }

  /** @param {string[]} path Of a block */
  hasWrongText(path) {
    return [...this.#wrongTexts.keys()].some((id) =>
      isSame(JSON.parse(id).slice(0, path.length), path),
    );
  }

  /**
   * The blocks that only held the key go with it. Those that were there before stay, since an empty
   * `presence` or list still does something.
   * @param {string[]} path
   */
  #takeOut(path) {
    let patch =
      valueAt(this.patch, path) === undefined ? this.patch : withValue(this.patch, path, undefined);
    this.#added.delete(JSON.stringify(path));
    for (let depth = path.length - 1; depth > 0; depth--) {
      const block = path.slice(0, depth);
      const isWanted =
        isObject(valueAt(this.start, block)) || this.#added.has(JSON.stringify(block));
      if (isWanted || !isSame(valueAt(patch, block), {})) break;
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
  const hasTypedSettings = [...typedSettings.values()].some((texts) => texts.size > 0);
  return hasTypedSettings || [...drafts.values()].some((draft) => draft.isEdited);
}

export function forgetDrafts() {
  drafts.clear();
  typedSettings.clear();
}
