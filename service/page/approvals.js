// The calls that wait for a person. Cards never change places by themselves: a new one
// goes last, and one that is over stays until the person clears it or looks away.

import {read} from './api.js';
import {Card} from './card.js';
import {showContent} from './redraw.js';
import {$, attempt} from './shared/dom.js';
import {announce} from './words.js';

/**
 * @typedef {object} Page
 * @property {import('./api.js').Approval[]} approvals
 * @property {string[]} waiting The ids of all that wait, on this page or not.
 */

const pageSize = '100';

/** @type {Map<string, Card>} */
const cards = new Map();

/** The request that the address names, until it has been looked for. */
let linked = '';

/** The ids of the requests that wait and have no card yet. */
let undrawn = [];

/** @param {number} waiting */
function showCount(waiting) {
  const before = Number($('waiting').textContent);
  $('waiting').textContent = waiting;
  $('waiting').hidden = waiting === 0;
  document.title = waiting > 0 ? `(${waiting}) toolgate` : 'toolgate';
  if (waiting > before) announce(waiting === 1 ? 'One call is waiting.' : `${waiting} calls are waiting.`);
}

function showTotals() {
  const open = [...cards.values()].filter(card => !card.over).length;
  const waiting = open + undrawn.length;
  showCount(waiting);
  $('no-approvals').hidden = waiting > 0;
  $('clear-settled').hidden = open === cards.size;
  $('more-approvals').hidden = undrawn.length === 0;
  $('more-approvals').textContent = `Show more (${undrawn.length} not shown)`;
}

/** @param {(card: Card) => boolean} [spared] */
function clearSettled(spared = () => false) {
  for (const [id, card] of cards) {
    if (!card.over || spared(card)) continue;
    card.element.remove();
    cards.delete(id);
  }
}

/** @param {Card} card */
const holdsUnsentWords = card => !card.answered && card.hasDraft();

/** @param {import('./api.js').Approval} approval */
function addCard(approval) {
  const card = new Card(approval, showTotals);
  cards.set(approval.id, card);
  $('cards').append(card.element);
}

/** @param {Page} page */
function draw({approvals, waiting}) {
  const pending = new Set(waiting);
  for (const [id, card] of cards) {
    if (!pending.has(id) && !card.over && !card.sending) card.markGone();
  }
  for (const approval of approvals) {
    const known = cards.get(approval.id);
    if (!known) {
      addCard(approval);
    } else if (!known.answered) {
      known.update(approval);
    }
  }
  undrawn = waiting.filter(id => !cards.has(id));
  const unwatched = document.hidden || !$('cards').parentElement.offsetParent;
  if (unwatched) clearSettled(holdsUnsentWords);
  showTotals();
}

function showLinked() {
  const card = cards.get(linked);
  linked = '';
  $('link-gone').hidden = Boolean(card);
  if (!card) return;
  showContent('approvals'); // what is hidden takes no focus
  card.element.classList.add('linked');
  card.element.focus({preventScroll: true});
  card.element.scrollIntoView({block: 'start'});
}

/**
 * Keeps the tab's count up to date while another view is on show.
 * @param {AbortSignal} signal
 */
export async function refreshBadge(signal) {
  const {waiting} = await read('approvals', signal, {limit: '1'});
  showCount(waiting.length);
}

/** @type {import('./api.js').View} */
export const approvalsView = {
  name: 'approvals',
  tab: 'approvals',
  interval: 1500,
  open(place) {
    linked = place.get('approval') ?? '';
    $('link-gone').hidden = true;
    for (const card of cards.values()) card.element.classList.remove('linked');
  },
  async refresh(signal) {
    draw(await read('approvals', signal, {limit: pageSize}));
    if (undrawn.includes(linked)) draw(await read('approvals', signal, {from: linked, limit: '1'}));
    if (linked) showLinked();
  },
};

$('clear-settled').onclick = () => {
  clearSettled();
  showTotals();
  $('approvals').querySelector('h2').focus();
};

$('more-approvals').onclick = attempt(async () => {
  const [from] = undrawn;
  const {approvals} = await read('approvals', new AbortController().signal, {from, limit: pageSize});
  // This answer may cross with a refresh, so only the refresh says what still waits.
  for (const approval of approvals) {
    if (undrawn.includes(approval.id)) addCard(approval);
  }
  undrawn = undrawn.filter(id => !cards.has(id));
  showTotals();
  cards.get(from)?.element.focus();
});
