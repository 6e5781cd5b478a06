// Asks for the token.

import { el } from "./dom.js";
import { setToken } from "./token.js";
import { labelled } from "./widgets.js";

/**
 * @param {boolean} wasRefused
 * @param {() => void} done
 */
export function signInView(wasRefused, done) {
  const input = el("input", { type: "password", required: true, autocomplete: "current-password" });
  const refusal = "That token was not accepted. A generated one changes at each start.";
  const form = el(
    "form",
    { class: "card padded sign-in" },
    el("h1", {}, "Sign in"),
    el("p", { class: "muted" }, "Open the link that the dashboard printed, or enter its token."),
    wasRefused && el("p", { class: "notice bad", role: "alert" }, refusal),
    labelled("Access token", input),
    el("button", { class: "primary" }, "Sign in"),
  );
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    setToken(input.value);
    done();
  });
  return form;
}
