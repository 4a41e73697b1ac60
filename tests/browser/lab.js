// A folder of captures and pages, and the Chromium that opens them.

import { spawnSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, dirname, join, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { chromium } from "playwright-core";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const BINARY = resolve(process.env.FLOORCHECK ?? join(ROOT, "target/debug/floorcheck"));

/** The browser has no business on the network. */
const FLAGS = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

export function launchChromium() {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const candidates = ["chromium", "chromium-browser"].flatMap((name) => folders.map((folder) => join(folder, name)));
  const executablePath = process.env.CHROMIUM ?? candidates.find(existsSync);
  if (!executablePath) throw new Error("there is no chromium on PATH; install it, or name one in CHROMIUM");
  return chromium.launch({ executablePath, args: FLAGS });
}

/** A temporary folder that starts with a copy of `fixtures`. */
export class Lab {
  folder = mkdtempSync(join(tmpdir(), "floorcheck-"));
  #pages = 0;

  constructor() {
    if (!existsSync(BINARY)) throw new Error(`${BINARY} is missing; run cargo build, or name a build in FLOORCHECK`);
    cpSync(join(ROOT, "fixtures"), this.path("fixtures"), { recursive: true });
  }

  /** @param {string} name */
  path(name) {
    return join(this.folder, name);
  }

  /** @param {string} name */
  read(name) {
    return readFileSync(this.path(name));
  }

  /**
   * @param {string} name
   * @param {string | Buffer} content
   */
  write(name, content) {
    mkdirSync(dirname(this.path(name)), { recursive: true });
    writeFileSync(this.path(name), content);
  }

  /**
   * Runs a line as a user would type it, and gives what it prints.
   * @param {string} line
   * @param {number[]} statuses Those that it may exit with.
   */
  shell(line, statuses = [0]) {
    const env = { ...process.env, TZ: "UTC", PATH: dirname(BINARY) + delimiter + process.env.PATH };
    const run = spawnSync(line, { shell: true, cwd: this.folder, env, encoding: "utf8", maxBuffer: 1 << 28 });
    if (!statuses.includes(run.status ?? -1)) throw new Error(`${line} exits with ${run.status}: ${run.stderr}`);
    return run.stdout;
  }

  /**
   * @param {string} name
   * @param {string} flags
   */
  synth(name, flags) {
    mkdirSync(dirname(this.path(name)), { recursive: true });
    this.shell(`floorcheck synth ${flags} -o ${name}`);
  }

  /**
   * The files in the JSON report of `check`.
   * @param {string} args
   * @returns {(import("../../src/report/html/app/types.js").FileReport & {
   *   findings: import("../../src/report/html/app/types.js").Finding[] })[]}
   */
  check(args) {
    return JSON.parse(this.shell(`floorcheck check ${args} --format json`, [0, 1, 3])).files;
  }

  /** @param {string} name */
  url(name) {
    return pathToFileURL(this.path(name)).href;
  }

  /**
   * Writes a page, and gives its address.
   * @param {string} args
   * @param {number[]} [statuses]
   */
  report(args, statuses) {
    const name = `page-${++this.#pages}.html`;
    this.shell(`floorcheck report ${args} -o ${name}`, statuses);
    return this.url(name);
  }

  remove() {
    rmSync(this.folder, { recursive: true });
  }
}

/**
 * A capture with one text replaced by another of the same length.
 * @param {Buffer} capture
 * @param {string} text
 * @param {string} replacement
 */
export const withText = (capture, text, replacement) =>
  Buffer.from(capture.toString("latin1").replaceAll(text, replacement), "latin1");

/**
 * A pcap file up to a frame.
 * @param {Buffer} capture
 * @param {number} frame
 */
export function upToFrame(capture, frame) {
  let end = 24;
  for (let count = 0; count < frame; count++) end += 16 + capture.readUInt32LE(end + 8);
  return capture.subarray(0, end);
}
