// The page follows the system's light or dark theme until its button says otherwise.

import { byId } from "./dom.js";

const THEME_KEY = "floorcheck-theme";

/** @param {(storage: Storage) => string | null | void} use A browser may deny a file, or a sandboxed page, its storage. */
function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}

export function setUpTheme() {
  const button = byId("theme");
  const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
  let chosen = withStorage((storage) => storage.getItem(THEME_KEY));
  const isDark = () => (chosen ? chosen === "dark" : systemIsDark.matches);
  const apply = () => {
    document.documentElement.dataset.theme = isDark() ? "dark" : "light";
    button.title = button.ariaLabel = isDark() ? "Use the light theme" : "Use the dark theme";
  };
  systemIsDark.onchange = apply;
  button.onclick = () => {
    const next = isDark() ? "light" : "dark";
    chosen = next;
    withStorage((storage) => storage.setItem(THEME_KEY, next));
    apply();
  };
  apply();
}
