// Edits the whole overlay of a group or a gateway.

/** @import { OverlayTopic } from "./overlay-topic.js" */
import { ConfigEditor } from "./config-editor.js";
import { el, isShown, morph } from "./dom.js";
import { draftOf } from "./draft.js";
import { isSame } from "./tree.js";
import { loading, notice } from "./widgets.js";

const HELP =
  "The forms write this, and you can type it too, as in the file. It replaces the whole overlay " +
  "before it. A key that is left out stays as each gateway has it, and null deletes one.";

/** @param {OverlayTopic} topic @param {() => void} [published] */
export function overlayEditor(topic, published) {
  const draft = draftOf(`overlay ${topic.name}`);
  const notices = el("div", { class: "stack" });
  /** The overlay that was there when ours was published, until ours has come back. */
  let replaced = {};
  const editor = new ConfigEditor(draft, {
    formTitle: `The overlay of ${topic.name}`,
    name: "overlay",
    title: "The overlay, as JSON",
    help: HELP,
    async review(lines) {
      const before = topic.config;
      const change = {
        shown: draft.patch,
        whole: draft.withSecrets(),
        secretKeys: draft.secretKeys,
        lines,
      };
      if (!(await topic.review(change, editor.outcome))) return;
      replaced = before;
      draft.reset(change.shown);
      published?.();
    },
  });
  const element = el("div", { class: "stack" }, notices, editor.element);
  let hasLoaded = false;

  function update() {
    if (!isShown(element)) return;
    hasLoaded ||= topic.state.loaded;
    const isOther = hasLoaded && !isSame(topic.config, draft.start) && topic.config !== replaced;
    if (isOther && !draft.isEdited) draft.reset(topic.config);
    morph(
      notices,
      !hasLoaded && loading("Reading the overlay…"),
      isOther &&
        draft.isEdited &&
        notice(
          "warn",
          "Someone has published another overlay since you began.",
          "Yours would replace it; the review shows the difference.",
        ),
    );
    editor.element.hidden = !hasLoaded;
    editor.update(topic.members, topic.isReadOnly);
  }

  return { element, update };
}
