// Files for the user to save.

/** @import { Remote } from "./remote.js" */
import { el } from "./dom.js";

/** @param {Remote} target @param {string} ending */
export function fileName({ name }, ending) {
  return `${name.replace("/", "-")}-${ending}`;
}

/** @param {string} name @param {string[]} parts */
export function download(name, parts) {
  const url = URL.createObjectURL(new Blob(parts, { type: "application/octet-stream" }));
  el("a", { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60000);
}
