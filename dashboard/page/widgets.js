// Small parts that the views share.

/** @import { Child } from "./dom.js" */
/** @import { Scope } from "./types.js" */
import { button, el } from "./dom.js";
import { counted, number } from "./format.js";

const PAGE_SIZE = 25;

/** @param {string} text @param {string} tone good, warn, bad or idle */
export function pill(text, tone) {
  return el("span", { class: `pill ${tone}` }, text);
}

/** @param {string} text @param {string} [tone] */
export function badge(text, tone = "") {
  return el("span", { class: `badge ${tone}` }, text);
}

/** @param {string} name @param {HTMLElement} control @param {string} [help] */
export function labelled(name, control, help = "") {
  return el(
    "label",
    { class: "field" },
    el("span", { class: "name" }, name),
    control,
    el("span", { class: "help" }, help),
  );
}

/** The row with a form's one button. @param {string} text */
export function submitRow(text) {
  return el("div", { class: "actions" }, el("button", { class: "primary" }, text));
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

/** @param {string} tone @param {string} title @param {Child[]} detail */
export function notice(tone, title, ...detail) {
  const role = tone === "bad" ? "alert" : "status";
  return el("div", { class: `notice ${tone}`, role }, el("strong", {}, title), " ", ...detail);
}

/** @param {string[]} headings @param {Child[][]} rows */
export function grid(headings, rows) {
  const cellsOf = (/** @type {Child[]} */ cells) =>
    cells.map((cell, index) => el("td", { "data-name": headings[index] }, cell));
  return el(
    "table",
    { class: "grid" },
    el("thead", {}, el("tr", {}, ...headings.map((heading) => el("th", {}, heading)))),
    el("tbody", {}, ...rows.map((cells) => el("tr", {}, ...cellsOf(cells)))),
  );
}

/**
 * One page of a long list, and a footer whose buttons have the action "page" and a page's number.
 * @template T
 * @param {T[]} all
 * @param {number} wanted From 0
 * @param {string} noun
 */
export function paged(all, wanted, noun) {
  const page = Math.max(0, Math.min(wanted, Math.ceil(all.length / PAGE_SIZE) - 1));
  const first = page * PAGE_SIZE;
  const last = Math.min(first + PAGE_SIZE, all.length);
  const step = (/** @type {string} */ name, /** @type {number} */ value, disabled = false) =>
    el("button", { "data-action": "page", value, disabled }, name);
  const footer = el(
    "footer",
    {},
    el("span", {}, `${number(first + 1)}–${number(last)} of ${counted(all.length, noun)}`),
    step("Previous", page - 1, first === 0),
    step("Next", page + 1, last === all.length),
  );
  return { items: all.slice(first, last), footer: all.length > PAGE_SIZE && footer };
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
export function addressOf({ gateway, reader, group }) {
  if (group) return `#/@${group}`;
  return `#/${[gateway, reader].filter(Boolean).join("/")}`;
}

/** @param {string} group */
export function groupLink(group) {
  return el("a", { class: "badge", href: addressOf({ group }) }, `@${group}`);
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

/** The chosen one is kept in the address, so that a reload or a link finds it. @param {Tab[]} all */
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
    const path = location.hash.split("?")[0];
    history.replaceState(null, "", chosen ? `${path}?tab=${all[chosen].name.toLowerCase()}` : path);
    all[chosen].opened?.();
    // Hidden panels are not kept up to date, so this one must be drawn at once.
    list.dispatchEvent(new Event("tabchange", { bubbles: true }));
  }

  list.addEventListener("keydown", ({ key, target }) => {
    const step = { ArrowLeft: all.length - 1, ArrowRight: 1 }[key];
    if (!step) return;
    const next = (buttons.findIndex((tab) => tab === target) + step) % all.length;
    buttons[next].focus();
    select(next);
  });

  /** An unknown name gives the first. @param {string | null} name */
  function open(name) {
    const index = all.findIndex((tab) => tab.name.toLowerCase() === name?.toLowerCase());
    select(Math.max(0, index));
    // The focus was in a panel that is now hidden.
    if (list.isConnected) buttons[Math.max(0, index)].focus();
  }

  open(new URLSearchParams(location.hash.split("?")[1]).get("tab"));
  return { element: el("div", {}, list, ...panels), open };
}
