// The search over recorded calls. The address holds the search, so that it can be passed on.

import {linkTo, read} from './api.js';
import {chart} from './chart.js';
import {redraw} from './redraw.js';
import {$, el, setOptions} from './shared/dom.js';
import {markedText} from './shared/text.js';
import {code, listed, statusWord, time, verdictNames, verdictPill} from './words.js';

/** @typedef {import('./api.js').Call} Call */

const pageSize = 100;
const defaultPeriod = '24h';
const names = ['identity', 'tool', 'session', 'server', 'verdict'];

// Counting costs the server more than listing does, so an unchanged list is counted again only this often.
const recountAfter = 60000;

const form = $('search');

/**
 * The search on show: the names, and a period or else since and until.
 * @type {Record<string, string>}
 */
let search = {};

/** The time at which the page on show ends, if it is not the newest. */
let before = '';

let counted = {calls: '', at: 0};

/**
 * What a call did and what was said of it, in a line or two.
 * @param {Call} call
 * @returns {HTMLElement[]}
 */
export function summary(call) {
  const shown = Object.entries(call.shown).map(([pointer, value]) =>
    el('span.shown', {}, el('span.soft', {}, markedText(pointer.slice(1))), ' ', markedText(value), ' '));
  const people = el('div.soft', {},
    call.approved_by.length > 0 && ['Approved by ', ...listed(call.approved_by)],
    call.denied_by && ['Denied by ', markedText(call.denied_by)]);
  return [
    el('div.brief', {}, el('a', {href: linkTo({call: call.id})}, code(call.tool)), ' ', shown),
    call.message && el('div.brief.soft', {}, markedText(call.message)),
    people.hasChildNodes() && people,
    call.shadow_verdict && el('div.soft', {}, `Shadow mode; the policy said “${verdictNames[call.shadow_verdict]}”`),
  ];
}

/** @param {Call} call */
const row = call => el('tr', {},
  el('td.when', {}, time(call.at)),
  el('td.what', {}, summary(call)),
  el('td.who', {}, markedText(call.identity)),
  el('td', {}, verdictPill(call.verdict)),
  el('td', {}, statusWord(call.status)));

/**
 * @param {string} at
 * @returns {string} The time as a datetime-local box takes it, or '' if it is none.
 */
function localTime(at) {
  const date = new Date(at);
  if (Number.isNaN(date.getTime())) return '';
  return new Date(date.getTime() - date.getTimezoneOffset() * 60000).toISOString().slice(0, 19);
}

function showRangeFields() {
  const wanted = form.period.value === 'range';
  for (const label of form.querySelectorAll('.range')) {
    label.hidden = !wanted;
    label.control.disabled = !wanted;
  }
}

/**
 * @param {Date} since
 * @param {Date} until
 */
function zoom(since, until) {
  location.hash = linkTo({view: 'calls', ...search, period: '', since: since.toISOString(), until: until.toISOString()});
}

/**
 * @param {Call[]} calls The newest first.
 * @param {boolean} more Whether there are older ones.
 */
function drawList(calls, more) {
  redraw($('rows'), calls.map(call => ({key: call.id, data: call, draw: () => row(call)})));
  $('found').hidden = calls.length === 0;
  $('chart').hidden = calls.length === 0;
  $('no-calls').hidden = calls.length > 0;
  $('newest').hidden = !before;
  $('newest').href = linkTo({view: 'calls', ...search});
  $('older').hidden = !more;
  $('older').href = linkTo({view: 'calls', ...search, before: calls.at(-1)?.at});
}

/** @type {import('./api.js').View} */
export const callsView = {
  name: 'calls',
  tab: 'calls',
  interval: 4000,
  open(place) {
    search = Object.fromEntries([...names, 'period', 'since', 'until'].map(name => [name, place.get(name) ?? '']));
    before = place.get('before') ?? '';
    counted = {calls: '', at: 0};
    for (const name of names) form[name].value = search[name];
    form.period.value = search.since ? 'range' : search.period || defaultPeriod;
    form.since.value = localTime(search.since);
    form.until.value = localTime(search.until);
    showRangeFields();
    for (const link of document.querySelectorAll('a.back')) link.setAttribute('href', location.hash);
  },
  async refresh(signal) {
    const {period, ...filters} = search;
    filters.since = filters.since || period || defaultPeriod;
    const {calls} = await read('log', signal, {...filters, until: before || filters.until, limit: String(pageSize + 1)});
    const seen = JSON.stringify(calls);
    if (seen !== counted.calls || Date.now() - counted.at > recountAfter) {
      const counts = await read('verdicts', signal, filters);
      redraw($('chart'), [{key: 'chart', data: counts, draw: () => chart(counts, zoom)}]);
      counted = {calls: seen, at: Date.now()};
    }
    drawList(calls.toReversed().slice(0, pageSize), calls.length > pageSize);
  },
};

setOptions(form.verdict, [['', 'Any'], ...Object.entries(verdictNames)]);
form.period.onchange = showRangeFields;
form.onsubmit = event => {
  event.preventDefault();
  const place = Object.fromEntries(names.map(name => [name, form[name].value.trim()]));
  if (form.period.value === 'range') {
    place.since = new Date(form.since.value).toISOString();
    place.until = new Date(form.until.value).toISOString();
  } else {
    place.period = form.period.value;
  }
  location.hash = linkTo({view: 'calls', ...place});
};
