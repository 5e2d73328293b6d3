// A session's story: its calls in order, and what the policy remembers of it.

import {linkTo, read} from './api.js';
import {summary} from './calls.js';
import {budgetItem} from './limits.js';
import {redraw} from './redraw.js';
import {$, el} from './shared/dom.js';
import {markedText, visibleText} from './shared/text.js';
import {code, facts, listed, sessionLink, statusWord, time, verdictPill} from './words.js';

/**
 * @typedef {object} Story
 * @property {string} session
 * @property {import('./api.js').Call[]} calls The oldest first.
 * @property {string[]} labels
 * @property {Record<string, {at: string, status: string, fields?: object}[]>} history
 * @property {import('./api.js').Budget[]} budgets
 */

// The server gives this many of a session's newest calls.
const mostCalls = 1000;

// Beside one call, the story shows this many before it and after it.
const neighbours = 10;

let name = '';

/**
 * @param {Story} story
 * @param {string} current
 */
function timeline(story, current) {
  const at = story.calls.findIndex(call => call.id === current);
  const calls = at < 0 ? story.calls : story.calls.slice(Math.max(at - neighbours, 0), at + neighbours + 1);
  const steps = calls.map(call => el(`li.${call.verdict}`, {ariaCurrent: call.id === current ? 'true' : null},
    el('div.what', {}, summary(call)),
    el('div.outcome', {}, verdictPill(call.verdict), statusWord(call.status), time(call.at))));
  const search = el('a', {href: linkTo({view: 'calls', session: story.session, period: '720h'})}, 'Search for older ones');
  return el('section.card.panel', {},
    el('h3', {}, 'The story of session ', current ? sessionLink(story.session) : markedText(story.session)),
    steps.length > 0 ? el('ol.story', {}, steps) : el('p.soft', {}, 'No call of this session is recorded.'),
    calls.length < story.calls.length && el('p.soft', {}, `These are ${calls.length} of its calls, around this one.`),
    !current && calls.length >= mostCalls && el('p.soft', {}, `These are its newest ${calls.length} calls. `, search, '.'));
}

/** @param {Story} story */
function memory({labels, history, budgets}) {
  const item = ({at, status, fields}) => el('li', {}, time(at), ` ${status} `, el('code', {}, visibleText(JSON.stringify(fields ?? {}))));
  const remembered = Object.entries(history).map(([tool, items]) => el('details', {},
    el('summary', {}, code(tool), ` × ${items.length}`),
    el('ul.remembered', {}, items.map(item))));
  const empty = labels.length + remembered.length + budgets.length === 0;
  return el('section.card.panel', {hidden: empty},
    el('h3', {}, 'What the policy remembers of it'),
    facts([['Labels', listed(labels, code)], ['Calls', remembered]]),
    el('ul.items', {}, budgets.map(budgetItem)));
}

/**
 * @param {Story} story
 * @param {string} current The id of the call to mark, or ''.
 * @returns {import('./redraw.js').Part[]}
 */
export const storyParts = (story, current) => [
  {key: 'timeline', data: [story.session, story.calls, current], draw: () => timeline(story, current)},
  {key: 'memory', data: [story.labels, story.history, story.budgets], draw: () => memory(story)},
];

/** @type {import('./api.js').View} */
export const sessionView = {
  name: 'session',
  tab: 'calls',
  interval: 8000,
  open(place) {
    name = place.get('name') ?? '';
  },
  async refresh(signal) {
    redraw($('session-parts'), storyParts(await read('session', signal, {name}), ''));
  },
};
