// Small parts that the views share.

/** @import { Child } from "./dom.js" */
/** @import { Scope } from "./types.js" */
import { button, el } from "./dom.js";

/** @param {string} text @param {string} tone good, warn, bad or idle */
export function pill(text, tone) {
  return el("span", { class: `pill ${tone}` }, text);
}

/** @param {string} name @param {string} value @param {string} [note] @param {string} [tone] */
export function figure(name, value, note = "", tone = "") {
  return el(
    "div",
    { class: `card figure ${tone}` },
    el("span", { class: "name" }, name),
    el("strong", {}, value),
    el("span", { class: "note" }, note),
  );
}

/** @param {string} title @param {Child[]} detail */
export function empty(title, ...detail) {
  return el("div", { class: "empty" }, el("strong", {}, title), el("p", {}, ...detail));
}

/** @param {string} text */
export function loading(text) {
  return el("div", { class: "empty", role: "status" }, el("span", { class: "spinner" }), text);
}

/** @param {string} title @param {Child[]} content */
export function card(title, ...content) {
  return el("section", { class: "card" }, el("header", {}, el("h2", {}, title)), ...content);
}

/** @param {string} what */
export function searchBox(what) {
  return el("input", {
    type: "search",
    placeholder: what,
    "aria-label": what,
    spellcheck: "false",
  });
}

/** @param {Scope} scope */
export function addressOf({ gateway, reader }) {
  return `#/${[gateway, reader].filter(Boolean).join("/")}`;
}

/** Breadcrumb links to the fleet and the gateway. @param {Scope} scope */
export function trail({ gateway, reader }) {
  return el(
    "nav",
    { class: "trail", "aria-label": "Breadcrumb" },
    el("a", { href: "#/" }, "Fleet"),
    Boolean(reader) && el("a", { href: addressOf({ gateway }) }, gateway),
  );
}

/**
 * @typedef {object} Tab
 * @property {string} name
 * @property {HTMLElement} element
 * @property {() => void} [opened]
 */

/** @param {Tab[]} all */
export function tabs(all) {
  const buttons = all.map((tab, index) => button(tab.name, () => select(index), { role: "tab" }));
  const panels = all.map((tab) =>
    el("div", { role: "tabpanel", "aria-label": tab.name }, tab.element),
  );
  const list = el("div", { class: "tabs", role: "tablist" }, ...buttons);

  /** @param {number} chosen */
  function select(chosen) {
    buttons.forEach((tab, index) => {
      tab.setAttribute("aria-selected", String(index === chosen));
      tab.tabIndex = index === chosen ? 0 : -1;
      panels[index].hidden = index !== chosen;
    });
    all[chosen].opened?.();
  }

  list.addEventListener("keydown", ({ key, target }) => {
    const step = { ArrowLeft: all.length - 1, ArrowRight: 1 }[key];
    if (!step) return;
    const next = (buttons.findIndex((tab) => tab === target) + step) % all.length;
    buttons[next].focus();
    select(next);
  });
  select(0);
  return el("div", {}, list, ...panels);
}
