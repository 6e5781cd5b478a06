// The top of a gateway's or a reader's view.

/** @import { Condition } from "./condition.js" */
/** @import { Scope, State } from "./types.js" */
import { el, morph } from "./dom.js";
import { empty, groupLink, loading, pill, trail } from "./widgets.js";

/**
 * @param {Scope} scope
 * @param {HTMLElement} body Shown once the scope is known to exist
 * @param {HTMLElement[]} actions
 */
export function scopeFrame(scope, body, ...actions) {
  const name = scope.reader ?? scope.gateway;
  const title = el("div", { class: "title" });
  const fault = el("p", { role: "status", hidden: true });
  const absent = el("div", { class: "card" });
  const element = el(
    "div",
    {},
    trail(scope),
    el("header", { class: "heading" }, title, ...actions),
    fault,
    absent,
    body,
  );

  /**
   * @param {State} state
   * @param {Condition | undefined} condition Undefined if it is not in the fleet
   * @param {string} [kind]
   * @param {string[]} [groups]
   */
  function update(state, condition, kind, groups = []) {
    morph(
      title,
      el("h1", {}, name),
      condition && pill(condition.word, condition.tone),
      el("span", { class: "kind" }, kind),
      ...groups.map(groupLink),
    );
    morph(fault, condition?.fault);
    fault.className = `notice ${condition?.tone}`;
    fault.hidden = !condition?.fault;
    morph(
      absent,
      state.synced
        ? empty(
            `Nothing is known of ${name}`,
            "It appears here as soon as it reports to the broker.",
          )
        : loading("Loading…"),
    );
    absent.hidden = Boolean(condition);
    body.hidden = !condition;
  }

  return { element, update };
}
