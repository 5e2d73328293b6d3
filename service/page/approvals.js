// The calls that wait for a person. Cards never change places by themselves: a new one
// goes last, and one that is over stays until the person clears it or looks away.

import {read} from './api.js';
import {Card} from './card.js';
import {showContent} from './redraw.js';
import {$} from './shared/dom.js';
import {announce} from './words.js';

/** @type {Map<string, Card>} */
const cards = new Map();

/** The request that the address names, until it has been looked for. */
let linked = '';

/** @param {number} waiting */
function showCount(waiting) {
  const before = Number($('waiting').textContent);
  $('waiting').textContent = waiting;
  $('waiting').hidden = waiting === 0;
  document.title = waiting > 0 ? `(${waiting}) toolgate` : 'toolgate';
  if (waiting > before) announce(waiting === 1 ? 'One call is waiting.' : `${waiting} calls are waiting.`);
}

function showTotals() {
  const waiting = [...cards.values()].filter(card => !card.over).length;
  showCount(waiting);
  $('no-approvals').hidden = waiting > 0;
  $('clear-settled').hidden = waiting === cards.size;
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

/** @param {import('./api.js').Approval[]} approvals */
function draw(approvals) {
  const pending = new Set(approvals.map(approval => approval.id));
  for (const [id, card] of cards) {
    if (!pending.has(id) && !card.over && !card.sending) card.markGone();
  }
  for (const approval of approvals) {
    const known = cards.get(approval.id);
    if (!known) {
      const card = new Card(approval, showTotals);
      cards.set(approval.id, card);
      $('cards').append(card.element);
    } else if (!known.answered) {
      known.update(approval);
    }
  }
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
  const {approvals} = await read('approvals', signal);
  showCount(approvals.length);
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
    const {approvals} = await read('approvals', signal);
    draw(approvals);
    if (linked) showLinked();
  },
};

$('clear-settled').onclick = () => {
  clearSettled();
  showTotals();
  $('approvals').querySelector('h2').focus();
};
