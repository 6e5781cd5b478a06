// One group: its members with their rollout, and its overlay.

/** @import { State, View } from "./types.js" */
import { el, morph } from "./dom.js";
import { counted, number } from "./format.js";
import { overlayEditor } from "./overlay-editor.js";
import { OverlayTopic } from "./overlay-topic.js";
import { RolloutTable } from "./rollout-table.js";
import { tabs, trail } from "./widgets.js";

/** @param {string} group @returns {View} */
export function groupView(group) {
  const topic = new OverlayTopic({ group });
  const rollout = new RolloutTable(topic);
  const editor = overlayEditor(topic, () => body.open("Rollout"));
  const body = tabs([
    { name: "Rollout", element: rollout.element },
    { name: "Overlay", element: editor.element },
  ]);
  const size = el("span", { class: "kind" });
  const notices = el("div", { class: "stack notices" });
  const title = el("div", { class: "title" }, el("h1", {}, topic.name), size);

  /** @param {State} state */
  function update(state) {
    topic.update(state);
    const online = topic.members.filter((gateway) => gateway.state === "online").length;
    const known = state.synced && state.live;
    morph(size, known && `${counted(topic.members.length, "gateway")}, ${number(online)} online`);
    morph(notices, ...topic.notices());
    rollout.update();
    editor.update();
  }

  const element = el(
    "div",
    {},
    trail({}),
    el("header", { class: "heading" }, title),
    notices,
    body.element,
  );
  return { element, update };
}
