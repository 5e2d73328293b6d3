// Verdicts over time, as stacked bars.

import {el} from './shared/dom.js';
import {span, timeText, verdictNames} from './words.js';

/**
 * @typedef {object} Counts
 * @property {string} since
 * @property {string} until
 * @property {number} bucket_seconds
 * @property {string} [counted_since] Where the counting stopped, if there were too many calls.
 * @property {({at: string} & Record<import('./api.js').Verdict, number>)[]} buckets
 */

const verdicts = Object.keys(verdictNames);

/** @param {number[]} numbers */
const sum = numbers => numbers.reduce((total, number) => total + number, 0);

/** @param {Counts['buckets'][number]} bucket */
const sizeOf = bucket => sum(verdicts.map(verdict => bucket[verdict]));

/**
 * @param {Counts} counts
 * @param {(since: Date, until: Date) => void} zoom Is called with the time of a bar that is clicked.
 * @returns {HTMLElement}
 */
export function chart(counts, zoom) {
  const tallest = Math.max(1, ...counts.buckets.map(sizeOf));
  const bars = counts.buckets.map(bucket => {
    const present = verdicts.filter(verdict => bucket[verdict] > 0);
    if (present.length === 0) return el('div');
    const since = new Date(bucket.at);
    const until = new Date(since.getTime() + counts.bucket_seconds * 1000);
    const title = [timeText(bucket.at), ...present.map(verdict => `${verdictNames[verdict]}: ${bucket[verdict]}`)].join('\n');
    const pieces = present.map(verdict => {
      const piece = el(`i.${verdict}`);
      piece.style.height = `${100 * bucket[verdict] / tallest}%`;
      return piece;
    });
    return el('div', {title, onclick: () => zoom(since, until)}, pieces);
  });
  const totals = verdicts.map(verdict => {
    const total = sum(counts.buckets.map(bucket => bucket[verdict]));
    return total > 0 && el(`li.${verdict}`, {}, el('b', {}, total.toLocaleString()), ' ', verdictNames[verdict]);
  });
  const scale = `A bar is ${span(counts.bucket_seconds)}; the tallest is ${tallest.toLocaleString()}`;
  return el('section.card.panel', {},
    el('ul.totals', {}, totals),
    el('div.chart', {role: 'img', ariaLabel: `Calls over time, by verdict. ${scale}.`}, bars),
    el('p.axis', {}, el('span', {}, timeText(counts.since)), el('span', {}, scale), el('span', {}, timeText(counts.until))),
    counts.counted_since && el('p.soft', {}, `There are too many calls to count. Those before ${timeText(counts.counted_since)} are left out.`));
}
