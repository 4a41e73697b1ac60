// Who heard each burst. A speech is a burst of the ladder that is no copy of another, so it has the ladder's length.
//
// The checks have compared most bursts with what each listener was sent, and their result comes first. Where they have
// none, as when two talk at once, a listener counts as sent the burst if RTP to that listener runs with it.

import { counted } from "../words.js";
import { isShared, isUser } from "./rows.js";
/** @import { BurstRow, Chart, Party } from "../types.js" */

/** @typedef {"heard" | "cut" | "missed" | "unknown"} Hearing */

/**
 * @typedef {object} Speech
 * @property {number} index Of its row.
 * @property {BurstRow} row
 * @property {Map<number, { hearing: Hearing, missed: number }>} listeners
 */

/** A server that buffers may start its copy so many seconds after the talker has stopped. */
const BUFFER_SECONDS = 1;
/** By so many seconds a copy may be shorter than its original. */
const JITTER_SECONDS = 0.2;
/** Only so many speeches back is a burst's original looked for. */
const RECENT_SPEECHES = 8;
/** @type {Hearing[]} Where several things are known of a listener, the later in this list counts. */
const HEARING_ORDER = ["unknown", "heard", "cut", "missed"];

/**
 * @param {Speech} speech
 * @param {number} listener
 * @param {Hearing} hearing
 */
function noteHearing(speech, listener, hearing, missed = 0) {
  const known = speech.listeners.get(listener);
  if (known && HEARING_ORDER.indexOf(known.hearing) >= HEARING_ORDER.indexOf(hearing)) return;
  speech.listeners.set(listener, { hearing, missed: Math.min(missed, speech.row.until - speech.row.time) });
}

/**
 * The speech of which a server's or relay's burst is a copy, or the rest of a copy.
 * @param {Speech[]} speeches
 * @param {BurstRow} burst
 */
function originalOf(speeches, burst) {
  const recent = speeches.slice(-RECENT_SPEECHES).filter((it) => it.row.party !== burst.to);
  return (
    recent.findLast((it) => !it.listeners.has(burst.to) && burst.time <= it.row.until + BUFFER_SECONDS) ??
    recent.findLast((it) => burst.time <= it.row.until)
  );
}

/** @param {Party} party A relay or a server only passes speech on. */
const isListener = (party) => isUser(party) || isShared(party);

/** @param {Chart} chart */
function speechesByCopies({ events, parties }) {
  /** @type {Speech[]} */
  const speeches = [];
  /** @type {Map<number, { copy: BurstRow, original: BurstRow }>} The latest for each listener. */
  const copies = new Map();
  events.forEach((row, index) => {
    if (row.type !== "burst") return;
    let speech = isUser(parties[row.party]) ? undefined : originalOf(speeches, row);
    if (!speech) {
      speeches.push((speech = { index, row, listeners: new Map() }));
      // Where one speech follows another at once, a listener's copies of both are one burst.
      for (const [listener, { copy, original }] of copies) {
        const holdsBoth = copy.until - copy.time >= row.until - original.time - JITTER_SECONDS;
        if (listener !== row.party && original.until <= row.time && row.time < copy.until && holdsBoth)
          noteHearing(speech, listener, "heard");
      }
    }
    if (!isListener(parties[row.to])) return;
    noteHearing(speech, row.to, "heard");
    copies.set(row.to, { copy: row, original: speech.row });
  });
  return speeches;
}

/** @param {Chart} chart */
export function speechesOf(chart) {
  const speeches = speechesByCopies(chart);
  for (const { time, talker, listeners } of chart.speeches) {
    const isRelayed = !isUser(chart.parties[talker]);
    const speech = speeches.findLast(
      ({ row }) => (isRelayed || row.party === talker) && row.time <= time && time <= row.until + BUFFER_SECONDS,
    );
    if (!speech) continue;
    for (const { listener, spoken, missed } of listeners) {
      if (!missed && !isListener(chart.parties[listener])) continue;
      if (missed === null) noteHearing(speech, listener, "unknown");
      else if (missed === 0) noteHearing(speech, listener, "heard");
      else noteHearing(speech, listener, missed < spoken ? "cut" : "missed", missed);
    }
  }
  return speeches;
}

/**
 * @param {Speech} speech
 * @param {Hearing} hearing
 */
export const listenersWith = (speech, hearing) => [...speech.listeners].filter(([, it]) => it.hearing === hearing);

/** @param {Speech} speech What went wrong with it, if anything did. */
export function speechFault(speech) {
  const all = counted(speech.listeners.size, "listener");
  const missed = listenersWith(speech, "missed").length;
  const cut = listenersWith(speech, "cut").length;
  if (missed > 0) return missed === speech.listeners.size ? "sent on to nobody" : `not sent on to ${missed} of ${all}`;
  return cut > 0 ? `cut short for ${cut} of ${all}` : null;
}
