// Builds the page from nodes. No text is ever parsed as markup, and the server's policy forbids it.

/** @typedef {Node | string | false | undefined} Child */
/** @typedef {Record<string, string | number | boolean | undefined>} Attributes */

/**
 * @template {Element} E
 * @param {E} node
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) {
      node.setAttribute(name, value === true ? "" : String(value));
    }
  }
  node.append(...children.filter((child) => child !== undefined && child !== false));
  return node;
}

/**
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag
 * @param {Attributes} [attributes]
 * @param {Child[]} children
 */
export function el(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/**
 * @param {string} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * @param {string} label
 * @param {() => unknown} action
 * @param {Attributes} [attributes]
 */
export function button(label, action, attributes = {}) {
  const node = el("button", { type: "button", ...attributes }, label);
  node.addEventListener("click", action);
  return node;
}

/**
 * @param {Element} old
 * @param {Element} wanted
 */
function copyAttributes(old, wanted) {
  for (const name of old.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
}

/**
 * Makes the children look like these, but keeps the nodes that are there, and with them focus and
 * selection. New nodes may be thrown away, so listen with `onAction` on the parent.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function morph(parent, ...children) {
  const wanted = [...el("div", {}, ...children).childNodes];
  wanted.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) {
      parent.append(node);
    } else if (old.isEqualNode(node)) {
      return;
    } else if (old instanceof Element && node instanceof Element && old.tagName === node.tagName) {
      copyAttributes(old, node);
      morph(old, ...node.childNodes);
    } else {
      old.replaceWith(node);
    }
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove();
}

/**
 * Handles clicks on the buttons inside that have `data-action`.
 * @param {HTMLElement} parent
 * @param {(action: string, value: string) => void} handle
 */
export function onAction(parent, handle) {
  parent.addEventListener("click", ({ target }) => {
    const source = target instanceof Element && target.closest("button[data-action]");
    if (source instanceof HTMLButtonElement) handle(source.dataset.action ?? "", source.value);
  });
}

/** Whether it is on the page, and in no hidden tab. @param {Element} element */
export function isShown(element) {
  return element.isConnected && !element.closest("[hidden]");
}

/**
 * Calls `action` for Enter in a field, which would otherwise submit the form around it.
 * @param {HTMLInputElement} input
 * @param {() => unknown} action
 */
export function onEnter(input, action) {
  input.addEventListener("keydown", (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    action();
  });
}

/** Some ways of changing a field give only one of the two events. @param {HTMLElement} element @param {() => unknown} action */
export function onEdit(element, action) {
  element.addEventListener("input", action);
  element.addEventListener("change", action);
}
