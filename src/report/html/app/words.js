// Counts, names and lengths in words.

import { groupBy } from "./lists.js";

/** @param {number} value */
export const digits = (value) => value.toLocaleString("en");

/**
 * "1 call" or "2 presses".
 * @param {number} count
 * @param {string} noun
 */
export function counted(count, noun) {
  if (count === 1) return `1 ${noun}`;
  return `${digits(count)} ${noun.replace(/ty$/, "tie").replace(/ss$/, "sse")}s`;
}

/**
 * The first few, and how many more there are.
 * @param {string[]} items
 */
export function someOf(items, most = 5) {
  return items.slice(0, most).join(", ") + (items.length > most ? ` and ${items.length - most} more` : "");
}

/** @param {string} id "alice" of "sip:alice@mcptt.example". Anything but such a URI stays as it is. */
const withoutHost = (id) => /^(?:sips?|tel):([^@]+)/i.exec(id)?.[1] ?? id;

/**
 * Gives the short name of each of those who appear together. Where two would have the same, both keep their ids.
 * @param {string[]} ids
 * @returns {(id: string) => string}
 */
export function shortNames(ids) {
  const owners = groupBy([...new Set(ids)], withoutHost);
  return (id) => (owners.get(withoutHost(id))?.length === 1 ? withoutHost(id) : id);
}

/** @param {number} seconds "20 ms" or "3.6 s". */
export const lengthText = (seconds) =>
  seconds < 0.0995 ? `${Math.max(0, Math.round(seconds * 1000))} ms` : `${seconds.toFixed(1)} s`;

/** @param {number} seconds "0:45" or "3:12:05". */
export function durationText(seconds) {
  const whole = Math.round(seconds);
  const rest = String(whole % 60).padStart(2, "0");
  const minutes = Math.floor(whole / 60);
  if (minutes < 60) return `${minutes}:${rest}`;
  return `${Math.floor(minutes / 60)}:${String(minutes % 60).padStart(2, "0")}:${rest}`;
}
