// Finds the captures, calls and findings that have all the words of a query.

import { allCaptures } from "./report.js";
import { DAY } from "./time.js";
/** @import { Call, Capture, Finding } from "./types.js" */

/**
 * What a thing is found by. A bare number is not looked for in `addresses` but as a port, since most addresses have it.
 * @typedef {{ names: (string | number | null | undefined)[], addresses?: (string | null)[], call?: Call }} Terms
 */

/** @param {Capture} capture @returns {Terms} */
const captureTerms = ({ report }) => ({ names: [report.path, report.test?.purpose, report.verdict] });

/** @param {Call} call @returns {Terms} */
function callTerms(call) {
  const users = call.parties.filter((party) => !call.addresses.includes(party));
  const rules = call.findings.map((it) => it.rule);
  const names = [`call ${call.id}`, call.group, call.capture.report.path, ...call.types, ...users, ...rules];
  return { names, addresses: call.addresses, call };
}

/** @param {Finding} it @returns {Terms} */
const findingTerms = (it) => ({
  names: [it.rule, it.level, `frame ${it.frame}`, it.user, it.peer_user, it.clause, it.capture.report.path],
  addresses: [it.by, it.peer, it.message],
});

/**
 * Whether a word is a time of day, and the call runs in that minute or second.
 * @param {Call} call
 * @param {string} word
 */
function runsAt(call, word) {
  const [, hours, minutes, seconds] = /^(\d\d?):(\d\d)(?::(\d\d))?$/.exec(word) ?? [];
  if (!hours) return false;
  const length = seconds ? 1 : 60;
  const end = Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds ?? 0) + length;
  const sinceStart = (((end - call.start - call.offset) % DAY) + DAY) % DAY;
  return sinceStart < call.duration + length;
}

/**
 * @param {string} word
 * @param {boolean} isWhole Whether a number in the word must not go on in the text, so that user1 is not user12.
 * @returns {(terms: Terms) => boolean}
 */
function wordTest(word, isWhole) {
  const escaped = word.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  const before = isWhole && /^\d/.test(word) ? "(?<!\\d)" : "";
  const after = isWhole && /\d$/.test(word) ? "(?!\\d)" : "";
  const inName = new RegExp(before + escaped + after, "i");
  const inAddress = /^\d+$/.test(word) ? new RegExp(`:${word}$`) : inName;
  return ({ names, addresses = [], call }) =>
    inName.test(names.join("\n")) ||
    addresses.some((address) => inAddress.test(address ?? "")) ||
    Boolean(call && runsAt(call, word));
}

/**
 * Where nothing has the words' numbers as they are, they are taken as parts of longer ones.
 * @param {string} query
 */
export function searchFor(query) {
  const words = query.split(/\s+/).filter(Boolean);
  const results = (/** @type {boolean} */ isWhole) => {
    const tests = words.map((word) => wordTest(word, isWhole));
    const fits = (/** @type {Terms} */ terms) => tests.every((test) => test(terms));
    return {
      captures: allCaptures.filter((capture) => fits(captureTerms(capture))),
      calls: allCaptures.flatMap((capture) => capture.calls.filter((call) => fits(callTerms(call)))),
      findings: allCaptures.flatMap((capture) => capture.findings.filter((it) => fits(findingTerms(it)))),
    };
  };
  const whole = results(true);
  return Object.values(whole).some((found) => found.length) ? whole : results(false);
}
