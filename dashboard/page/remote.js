// The target of commands, a gateway or a reader, and panels that load their content from it.

/** @import { Json, Reply, Scope, State } from "./types.js" */
import { answer } from "./answer.js";
import { command } from "./commands.js";
import { button, el } from "./dom.js";
import { recordsOf } from "./tree.js";
import { empty, loading } from "./widgets.js";

/** @typedef {ReturnType<typeof remote>} Remote */

/** @param {Scope} scope */
export function remote(scope) {
  /** @type {Reply | undefined} */
  let description;
  /** @type {Set<() => void>} */
  const waiting = new Set();
  let seenRun = "";

  return {
    scope,
    name: [scope.gateway, scope.reader].filter(Boolean).join("/"),
    isOnline: false,
    isReadOnly: true,
    /** It grows whenever what the target was asked before may have become untrue. */
    changes: 0,

    /** @param {State} state @param {boolean} isOnline */
    update(state, isOnline) {
      this.isReadOnly = state.about?.read_only ?? true;
      this.isOnline = isOnline && state.live;
      const { stream, revision } = state.fleet.get(scope.gateway ?? "") ?? {};
      const run = [this.isOnline, stream, revision, state.overlay?.reported?.revision].join();
      if (run !== seenRun) this.changes++;
      seenRun = run;
      // It may come back as another kind of reader.
      if (!this.isOnline) description = undefined;
      else waiting.forEach((action) => waiting.delete(action) && action());
    },

    /** Health brings a new revision too, but only within its period. @param {Json} message */
    takeEvents(message) {
      if (recordsOf(message.events).some(({ type }) => String(type).startsWith("config_")))
        this.changes++;
    },

    /** @param {() => void} action */
    onceOnline(action) {
      waiting.add(action);
    },

    async describe() {
      if (!description?.ok) description = await command(scope, "describe");
      return description;
    },
  };
}

/**
 * An element that `load` fills with what `draw` makes of the target's `describe`.
 * @param {Remote} target
 * @param {(description: Json) => Node} draw
 */
export function describePanel(target, draw) {
  const element = el("div");
  let turn = 0;

  async function load() {
    const ownTurn = ++turn;
    if (!target.isOnline) {
      element.replaceChildren(empty(`${target.name} is not online`, "This loads once it is back."));
      return target.onceOnline(load);
    }
    element.replaceChildren(loading(`Asking ${target.name}…`));
    const reply = await target.describe();
    if (ownTurn !== turn) return;
    element.replaceChildren(
      reply.ok
        ? draw(reply.result)
        : el(
            "div",
            { class: "padded form" },
            answer(reply),
            el("div", {}, button("Try again", load)),
          ),
    );
  }

  return { element, load };
}
