// How the page was made: the version, the paths, the flags and the config.

import { el } from "./dom.js";
import { allCaptures, pageData } from "./report.js";
import { card, copyable, facts, heading, remark } from "./widgets.js";
import { counted } from "./words.js";
/** @import { Config } from "./types.js" */
/** @import { View } from "./widgets.js" */

/** @param {Config} config */
function configCard({ path, lines, has_keys: hasKeys }) {
  return card(
    "Config",
    path,
    lines ? el("pre", {}, lines.join("\n")) : remark("It could not be read again to be shown here."),
    hasKeys && remark("Its keys for SRTCP are left out of this page."),
  );
}

/** @returns {View} */
export function aboutView() {
  const { paths, flags, config } = pageData.invocation;
  const tests = allCaptures.filter((capture) => capture.report.test).length;
  const zones = new Set(allCaptures.filter((it) => it.report.frames > 0).map((it) => it.zone));
  const run = facts([
    ["Version", `floorcheck ${pageData.version}`],
    ["Flags", flags.length ? el("code", {}, flags.join(" ")) : "none"],
    ["Config", config?.path ?? "none"],
    ["Test files", tests > 0 && `${counted(tests, "file")}, each laid over the config for its own capture`],
    ["Times are in", [...zones].join(", ")],
    ["To make it again", copyable(["floorcheck report", ...paths, ...flags, "-o report.html"].join(" "))],
  ]);
  const title = "How this page was made";
  return { title, content: [heading(title), card("Command", null, run), config && configCard(config)] };
}
