// What is left of each budget, and the stops.

import {client, read} from './api.js';
import {redraw, showContent} from './redraw.js';
import {$, el, pill, showDialog} from './shared/dom.js';
import {markedText} from './shared/text.js';
import {announce, code, timeText} from './words.js';

/** @typedef {import('./api.js').Budget} Budget */

/**
 * @typedef {object} Stop
 * @property {string} id
 * @property {boolean} in_force
 * @property {boolean} all
 * @property {string} identity
 * @property {string} tool
 * @property {string} other
 * @property {string} reason
 * @property {string} by
 * @property {string} created_at
 * @property {string} [expires_at]
 */

const mostBudgets = '200';

const form = $('new-stop');

/** @param {Budget} budget */
const shareLeft = budget => (Number(budget.max) > 0 ? Number(budget.left) / Number(budget.max) : 0);

/**
 * @param {Budget} budget
 * @returns {HTMLElement}
 */
export function budgetItem(budget) {
  const share = shareLeft(budget);
  const low = share > 0 ? 'require_approval' : 'block';
  const fill = el('i');
  fill.style.width = `${100 * share}%`;
  const owner = (kind, i) => (i < budget.for.length ? [markedText(kind), ' ', code(budget.for[i])] : ['each ', markedText(kind)]);
  const owners = budget.per.flatMap((kind, i) => [i > 0 && ', ', ...owner(kind, i)]);
  const resets = budget.resets ? timeText(budget.resets) : budget.window && `each ${budget.window}`;
  return el(`li.budget.${share > 0.2 ? 'allow' : low}`, {},
    el('div', {}, el('b', {}, markedText(budget.budget)), ' ', el('span.soft', {}, owners)),
    el('div.left', {}, el('b', {}, budget.left), ` of ${budget.max} left`),
    el('div.gauge', {}, fill),
    el('div.soft', {}, `${budget.spent} spent`, resets && ` · resets ${resets}`));
}

/**
 * @param {Partial<Stop>} stop
 * @returns {import('./shared/dom.js').Child[]} Words such as "calls of `pay` by `bot`".
 */
function stopped({all, identity, tool, other}) {
  if (all) return ['every call'];
  return [
    'calls',
    ...tool ? [' of ', code(tool)] : [],
    ...identity ? [' by ', code(identity)] : [],
    ...other ? [' with ', markedText(other)] : [],
  ];
}

/** @param {Stop} stop */
function stopItem(stop) {
  const until = stop.expires_at ? `until ${timeText(stop.expires_at)}` : 'until lifted';
  const action = stop.in_force ? 'Lift' : 'Remove';
  const title = el('b', {}, 'Stop ', stopped(stop));
  return el('li.stop', {},
    el('div', {},
      el('div', {}, stop.in_force ? pill('block', 'In force') : pill('skipped', 'Not in force'), ' ', title),
      stop.reason && el('div.text', {}, markedText(stop.reason)),
      el('div.soft', {}, stop.by && [markedText(stop.by), ' · '], `from ${timeText(stop.created_at)} ${until}`)),
    el('button.small.lift', {ariaLabel: `${action}: ${title.textContent}`, onclick: () => confirmLift(stop, action)}, action + '…'));
}

/** @param {AbortSignal} signal */
async function refreshStops(signal) {
  /** @type {{stops: Stop[]}} */
  const {stops} = await read('stops', signal);
  redraw($('stops'), stops.map(stop => ({key: stop.id, data: stop, draw: () => stopItem(stop)})));
  $('no-stops').hidden = stops.length > 0;
}

/** @param {AbortSignal} signal */
async function refreshBudgets(signal) {
  /** @type {{budgets: Budget[], total: number}} */
  const {budgets, total} = await read('budgets', signal, {limit: mostBudgets});
  const keyOf = budget => JSON.stringify([budget.budget, budget.per, budget.for, budget.window]);
  redraw($('budgets'), budgets.map(budget => ({key: keyOf(budget), data: budget, draw: () => budgetItem(budget)})));
  $('no-budgets').hidden = total > 0;
  $('more-budgets').hidden = total === budgets.length;
  $('more-budgets').textContent = `These are the ${budgets.length} with the least left, of ${total}.`;
}

/**
 * Shows a change at once. If that fails, the next refresh does it or says why not.
 * @param {string} news
 */
async function showChange(news) {
  announce(news);
  await refreshStops(new AbortController().signal).catch(() => {});
}

/**
 * @param {Stop} stop
 * @param {string} action
 */
function confirmLift(stop, action) {
  const body = el('p', {}, 'It will no longer block ', stopped(stop), '.');
  showDialog(`${action} this stop?`, body, action, async () => {
    await client.json('DELETE', 'stops/' + encodeURIComponent(stop.id));
    $('dialog').close();
    $('stops-title').focus(); // the button that had the focus is about to go
    await showChange('The stop is lifted.');
  });
}

function confirmStop() {
  const kind = form.kind.value;
  const selector = kind === 'all' ? {all: true} : {[kind]: form.elements.target.value.trim()};
  const lasts = form.span.value ? `for ${form.span.selectedOptions[0].text}` : 'until someone lifts it';
  const body = el('p', {}, 'This blocks ', stopped(selector), ` ${lasts}. Tools that have started are not interrupted.`);
  showDialog(kind === 'all' ? 'Stop everything?' : 'Stop these calls?', body, 'Stop', async () => {
    await client.json('POST', 'stops', {...selector, reason: form.reason.value.trim() || undefined, for: form.span.value || undefined});
    form.reset();
    showNameField();
    await showChange('The stop is in force.');
  });
}

function showNameField() {
  form.elements.target.disabled = form.kind.value === 'all';
}

/** @type {import('./api.js').View} */
export const limitsView = {
  name: 'limits',
  tab: 'limits',
  interval: 4000,
  open: showNameField,
  async refresh(signal) {
    await refreshStops(signal);
    showContent('limits'); // stopping must be possible even if the budgets cannot be read
    await refreshBudgets(signal);
  },
};

form.kind.onchange = showNameField;
form.onsubmit = event => {
  event.preventDefault();
  confirmStop();
};
