// The words and small elements that several views use.

import {linkTo, server} from './api.js';
import {$, el, pill} from './shared/dom.js';
import {markedText} from './shared/text.js';

/** @typedef {import('./shared/dom.js').Child} Child */

/** @type {Record<import('./api.js').Verdict, string>} */
export const verdictNames = {allow: 'Allowed', require_approval: 'Needed approval', dry_run: 'Dry run', block: 'Blocked'};

/** @type {Record<import('./api.js').Call['status'], string>} */
export const statusMeanings = {
  refused: 'It did not run.',
  ok: 'It ran, and returned no error.',
  error: 'It ran, and failed.',
  skipped: 'It was allowed, and never started.',
  unknown: 'It was allowed, or left to the agent’s user, and no ending was reported. It may have had its effect.',
};

/** @param {import('./api.js').Verdict} verdict */
export const verdictPill = verdict => pill(verdict, verdictNames[verdict]);

/** @param {import('./api.js').Call['status']} status */
export const statusWord = status => el(`span.status.${status}`, {title: statusMeanings[status]}, status);

/** @param {string} text Somebody's name for a tool, a rule or the like. */
export const code = text => el('code', {}, markedText(text));

/** @param {string} name */
export const sessionLink = name => el('a', {href: linkTo({view: 'session', name})}, markedText(name));

/**
 * @param {string[]} texts
 * @param {(text: string) => Node} [draw]
 * @returns {Child[]} The texts, with commas between them.
 */
export const listed = (texts, draw = markedText) => texts.flatMap((text, i) => [i > 0 && ', ', draw(text)]);

/**
 * Makes a list of labelled values, without those that are empty.
 * @param {[label: string, value: Child | Child[]][]} pairs
 * @returns {HTMLElement}
 */
export function facts(pairs) {
  const given = pairs.filter(([, value]) => [value].flat().some(Boolean));
  return el('dl.facts', {}, given.flatMap(([label, value]) => [el('dt', {}, label), el('dd', {}, value)]));
}

const shortTime = new Intl.DateTimeFormat([], {month: 'short', day: 'numeric', hour: '2-digit', minute: '2-digit', second: '2-digit', hourCycle: 'h23'});
const longTime = new Intl.DateTimeFormat([], {dateStyle: 'medium', timeStyle: 'long', hourCycle: 'h23'});

/** @param {string | number} at */
export const timeText = at => shortTime.format(new Date(at));

/** @param {string} at */
export const time = at => el('time', {dateTime: at, title: at}, timeText(at));

/** @param {string} at */
export const fullTime = at => longTime.format(new Date(at));

/**
 * @param {string} at
 * @returns {number} The seconds until then, by the server's clock.
 */
export const secondsUntil = at => (Date.parse(at) - Date.now() - server.clockAhead) / 1000;

/**
 * @param {number} seconds
 * @returns {string} A rough span, such as "14 min".
 */
export function span(seconds) {
  if (seconds < 120) return `${Math.max(Math.round(seconds), 0)} s`;
  if (seconds < 2 * 3600) return `${Math.round(seconds / 60)} min`;
  if (seconds < 48 * 3600) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86400)} days`;
}

/** @param {string} text What a screen reader is to say. */
export function announce(text) {
  $('announcer').textContent = text;
}
