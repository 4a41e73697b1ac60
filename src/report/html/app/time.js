// Times on the clock of the machine that made the page, and the ticks of axes.

export const DAY = 86400;
const CLOCK_STEPS = [15, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, DAY];

/**
 * "14:32:07.250".
 * @param {number} time Seconds since 1970.
 * @param {number} offset By how many seconds the clock is ahead of UTC.
 */
export function clockTime(time, offset, decimals = 0) {
  const micros = Math.round((time + offset) * 1e6);
  const whole = Math.floor(micros / 1e6);
  const fraction = String(micros - whole * 1e6).padStart(6, "0");
  const ofDay = new Date((whole % DAY) * 1000).toISOString().slice(11, 19);
  return decimals ? `${ofDay}.${fraction.slice(0, decimals)}` : ofDay;
}

/**
 * "2026-09-21".
 * @param {number} time
 * @param {number} offset
 */
export const dateText = (time, offset) => new Date((time + offset) * 1000).toISOString().slice(0, 10);

/** @param {number} rough The least of 1, 2, 5, 10, 20 and so on that is no less is given. */
export function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * ([1, 2, 5].find((factor) => factor * power >= rough * 0.999) ?? 10);
}

/**
 * The multiples of a step in a range.
 * @param {number} from
 * @param {number} to
 * @param {number} step
 */
export function multiples(from, to, step) {
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, index) => (first + index) * step);
}

/**
 * At most about `count` round times, and the decimals that tell them apart.
 * @param {number} from
 * @param {number} to
 * @param {number} count
 */
export function timeTicks(from, to, count) {
  const rough = Math.max((to - from) / count, 0.001);
  const step = (rough > 10 && CLOCK_STEPS.find((it) => it >= rough)) || roundStep(rough);
  return { times: multiples(from, to, step), decimals: Math.max(0, Math.ceil(-Math.log10(step) - 1e-9)) };
}
