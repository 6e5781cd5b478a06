// Modal dialogs.

/** @import { Child } from "./dom.js" */
import { button, el } from "./dom.js";

/** @param {string} title @param {Child[]} content */
export function showDialog(title, ...content) {
  const dialog = el("dialog", { class: "card", "aria-label": title });
  const close = button("✕", () => dialog.close(), { class: "quiet", "aria-label": "Close" });
  dialog.append(el("div", {}, el("header", {}, el("h2", {}, title), close), ...content));
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/** @param {HTMLDialogElement} dialog @param {string} title */
export function renameDialog(dialog, title) {
  dialog.setAttribute("aria-label", title);
  dialog.querySelector("h2")?.replaceChildren(title);
}

/** @param {string} text */
export function checkbox(text, required = false) {
  const input = el("input", { type: "checkbox", required });
  return { input, element: el("label", { class: "check" }, input, text) };
}

/**
 * Shows what is about to happen, and resolves to whether the user goes on.
 * @param {{title: string, action: string, isFinal?: boolean}} question
 * @param {Child[]} preview
 * @returns {Promise<boolean>}
 */
export function confirm({ title, action, isFinal = false }, ...preview) {
  const cancel = button("Cancel", () => dialog.close());
  const form = el(
    "form",
    { class: "padded form confirm" },
    ...preview,
    isFinal && checkbox("I understand that this may not be reversible", true).element,
    el(
      "div",
      { class: "actions end" },
      cancel,
      el("button", { class: isFinal ? "danger" : "primary" }, action),
    ),
  );
  const dialog = showDialog(title, form);
  cancel.focus();
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    dialog.close("yes");
  });
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"));
  });
}
