// The access token, which this browser keeps until it signs out.

const KEY = "rfid2mqtt-token";
const LINK_START = "#token=";

// A browser may forbid storage; the token then lasts as long as the page.
let token = "";
try {
  token = localStorage.getItem(KEY) ?? "";
} catch (error) {
  console.info("The token will not be remembered:", error);
}

export function hasToken() {
  return token !== "";
}

export function authorization() {
  return { Authorization: `Bearer ${token}` };
}

/** Empty text signs out. @param {string} text */
export function setToken(text) {
  // A header cannot carry other characters, and no token has them.
  token = text.trim().replace(/[^!-~]/g, "?");
  try {
    if (token) localStorage.setItem(KEY, token);
    else localStorage.removeItem(KEY);
  } catch (error) {
    console.info("The token will not be remembered:", error);
  }
}

/** Moves the token of a printed link out of the address bar. */
export function takeTokenFromLink() {
  if (!location.hash.startsWith(LINK_START)) return;
  setToken(location.hash.slice(LINK_START.length));
  history.replaceState(null, "", "#/");
}
