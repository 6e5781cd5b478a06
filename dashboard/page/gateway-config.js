// A gateway's configuration, asked for again whenever it may have changed. It comes from
// config.get, since the retained topic may be truncated or forbidden to the dashboard. That topic
// stands in while the gateway cannot answer.

/** @import { Remote } from "./remote.js" */
/** @import { Failure, Json, Param } from "./types.js" */
import { command } from "./commands.js";
import { entriesOf, isObject, isSame, itemsOf, valueAt } from "./tree.js";

const RETRY_MS = 5000;
const TIMEOUT_MS = 10000;

export class GatewayConfig {
  /** The result of config.get, or the `config` topic. @type {Json | undefined} */
  shown;
  /** Why the gateway did not give it. @type {Failure | undefined} */
  failure;
  #askedChanges = -1;
  #answeredChanges = -1;
  #retryMs = Infinity;
  #turn = 0;

  /** @param {Remote} target */
  constructor(target) {
    this.target = target;
  }

  get isCurrent() {
    return this.target.isOnline && this.#answeredChanges === this.target.changes;
  }

  /** Call it while it is shown. @param {Json | undefined} reported The `config` topic */
  update(reported) {
    const isDue = this.#askedChanges !== this.target.changes || performance.now() > this.#retryMs;
    if (this.target.isOnline && isDue) this.load();
    const cannotAsk = !this.target.isOnline || this.failure;
    if (cannotAsk && isObject(reported?.config)) this.shown = reported;
  }

  async load() {
    const turn = ++this.#turn;
    const changes = (this.#askedChanges = this.target.changes);
    this.#retryMs = Infinity;
    const reply = await command(this.target.scope, "config.get", {}, { timeout_ms: TIMEOUT_MS });
    if (turn !== this.#turn) return;
    this.failure = reply.ok ? undefined : reply.error;
    if (reply.ok) this.shown = reply.result;
    this.#answeredChanges = reply.ok ? changes : -1;
    if (!reply.ok && reply.error.code !== "forbidden") this.#retryMs = performance.now() + RETRY_MS;
  }

  /** The layer that gives a key its value, in words. @param {Param} param @param {string[]} path */
  sourceOf(param, path) {
    const { layer_keys, remote_keys, config } = this.shown ?? {};
    const key = path.join(".");
    const value = valueAt(config, path);
    const isBlock = Boolean(param.fields) || param.type === "map";
    // A block shows each layer that has a key in it.
    const names = (/** @type {unknown} */ keys) =>
      itemsOf(keys).some((each) => each === key || String(each).startsWith(`${key}.`));
    const layers = entriesOf(layer_keys)
      .filter(([, keys]) => names(keys))
      .map(([name]) =>
        name.startsWith("@") ? `group ${name}` : name.replace("desired", "own overlay"),
      );
    if (layers.length) return isBlock ? layers.join(", ") : layers[layers.length - 1];
    // Earlier versions do not say which layer.
    if (names(remote_keys)) return "remote";
    if (isBlock || value === undefined) return "";
    return isSame(value, param.default) ? "default" : "file";
  }

  /** Whether its `remote` block keeps a key from remote change. @param {string[]} path */
  isLocal([block]) {
    const remote = this.shown?.config?.remote;
    return remote?.enabled === false || (block === "mqtt" && remote?.broker === false);
  }
}
