// The access token, which all of this browser's tabs share until one of them signs out.

const KEY = "rfid2mqtt-token";
const LINK_START = "#token=";

// A browser may forbid storage. The token then lasts as long as the page.
let unstored = "";

/** It is read at each use, since a tab that sleeps is not told of a sign-out. */
function token() {
  try {
    return unstored || (localStorage.getItem(KEY) ?? "");
  } catch {
    return unstored;
  }
}

export function hasToken() {
  return token() !== "";
}

export function authorization() {
  return { Authorization: `Bearer ${token()}` };
}

/** Empty text signs out. @param {string} text */
export function setToken(text) {
  // A header cannot carry other characters, and no token has them.
  const plain = text.trim().replace(/[^!-~]/g, "?");
  unstored = "";
  try {
    if (plain) localStorage.setItem(KEY, plain);
    else localStorage.removeItem(KEY);
  } catch (error) {
    unstored = plain;
    console.info("The token will not be remembered:", error);
  }
}

/** Moves the token of a printed link out of the address bar. */
export function takeTokenFromLink() {
  if (!location.hash.startsWith(LINK_START)) return;
  setToken(location.hash.slice(LINK_START.length));
  history.replaceState(null, "", "#/");
}
