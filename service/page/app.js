// Signing in, going between views, and keeping the view on show up to date.

import {client, read, server} from './api.js';
import {approvalsView, refreshBadge} from './approvals.js';
import {callView} from './call.js';
import {callsView} from './calls.js';
import {limitsView} from './limits.js';
import {showContent} from './redraw.js';
import {sessionView} from './session.js';
import {RequestError} from './shared/client.js';
import {$, attempt} from './shared/dom.js';
import {markedText} from './shared/text.js';

/** @typedef {import('./api.js').View} View */

// In milliseconds.
const retryInterval = 2000;
const badgeInterval = 4000;

/** Ends the requests and the polling of what was on show. */
let showing = new AbortController();

/** @returns {AbortSignal} */
function stopPolling() {
  showing.abort();
  showing = new AbortController();
  return showing.signal;
}

/** @param {unknown} error */
const statusOf = error => (error instanceof RequestError ? error.status : undefined);

/** @param {unknown} error */
const isOutage = error => [0, 502, 504].includes(statusOf(error));

/** @param {boolean} online */
function showConnection(online) {
  if ($('offline').hidden === online) return;
  $('offline').hidden = online;
  $('offline').textContent = online ? '' : 'The server cannot be reached, so this page may be out of date. Trying again…';
}

/**
 * Does work again and again, one request at a time, until signal ends it.
 * @param {(signal: AbortSignal) => Promise<void>} work
 * @param {number} interval In milliseconds. A slow server is asked less often.
 * @param {AbortSignal} signal
 * @param {(failure: string) => void} report Is told the server's complaint, or '' after a success.
 */
async function poll(work, interval, signal, report) {
  while (!signal.aborted) {
    const began = performance.now();
    const error = await work(signal).then(() => undefined, thrown => thrown);
    if (signal.aborted) return;
    if (statusOf(error) === 401) {
      askForToken();
      return;
    }
    showConnection(!isOutage(error));
    if (!isOutage(error)) report(error?.message ?? '');
    const pause = isOutage(error) ? retryInterval : Math.max(interval, 3 * (performance.now() - began));
    await new Promise(resolve => setTimeout(resolve, pause));
  }
}

/**
 * @param {URLSearchParams} place
 * @returns {View}
 */
function viewAt(place) {
  if (place.has('call')) return callView;
  if (place.get('view') === 'session') return sessionView;
  return [callsView, limitsView].find(view => view.name === place.get('view')) ?? approvalsView;
}

/** Shows the view that the address names. */
function route() {
  const signal = stopPolling();
  const place = new URLSearchParams(location.hash.slice(1));
  const view = viewAt(place);
  const section = $(view.name);
  const failure = section.querySelector('.failure');
  const arrived = section.hidden;
  for (const other of $('main').children) other.hidden = other !== section;
  for (const tab of $('tabs').children) tab.ariaCurrent = tab.id === 'tab-' + view.tab ? 'page' : null;
  section.dataset.state = 'loading';
  failure.textContent = '';
  view.open(place);

  // Only a person's own move takes the focus, and not from the form that made the move.
  if (arrived || !document.activeElement.closest('#search')) {
    section.querySelector('h2').focus({preventScroll: true});
    scrollTo(0, 0);
  }

  const isReady = () => section.dataset.state === 'ready';
  const refresh = async () => {
    if (isReady() && document.hidden && view !== approvalsView) return;
    await view.refresh(signal);
    showContent(view.name);
  };
  poll(refresh, view.interval, signal, message => {
    if (failure.textContent !== message) failure.textContent = message;
    if (!isReady()) section.dataset.state = 'failed';
  });
  if (view !== approvalsView) poll(refreshBadge, badgeInterval, signal, () => {});
}

/** @param {'starting' | 'sign-in' | 'main'} screen */
function showScreen(screen) {
  for (const id of ['starting', 'sign-in', 'main']) $(id).hidden = id !== screen;
  $('tabs').hidden = screen !== 'main';
  $('account').hidden = screen !== 'main';
}

/**
 * Hides the views and leaves them as they are, so that a half-written answer outlasts a sign-in.
 * @param {string} [cause]
 */
function askForToken(cause = 'The server does not know that token.') {
  stopPolling();
  showConnection(true);
  showScreen('sign-in');
  $('dialog').close();
  $('sign-in-problem').textContent = client.token() ? cause : '';
  $('sign-in').token.select();
  $('sign-in').token.focus();
  client.forgetToken();
}

/** @param {AbortSignal} signal */
async function enter(signal) {
  let me;
  try {
    me = await read('me', signal);
  } catch (error) {
    if (statusOf(error) !== 403 || !client.token()) throw error;
    askForToken(error.message); // an agent's token, most likely
    return;
  }
  Object.assign(server, {name: me.name, proofs: me.proofs, clockAhead: Date.parse(me.now) - Date.now()});
  $('me').replaceChildren(markedText(me.name));
  $('sign-out').hidden = !client.token(); // a host that signs people in also signs them out
  $('notice').textContent = me.notice;
  $('notice').hidden = !me.notice;
  $('sign-in').reset();
  showConnection(true);
  showScreen('main');
  route();
}

function start() {
  poll(enter, retryInterval, stopPolling(), message => {
    showScreen('starting');
    $('starting').textContent = message;
  });
}

$('sign-in').onsubmit = attempt(() => {
  const {token, lasting} = $('sign-in').elements;
  client.setToken(token.value.trim(), lasting.checked);
  start();
});
$('sign-out').onclick = () => {
  client.forgetToken();
  location.reload(); // nothing that was on show stays in the page
};
window.onhashchange = attempt(() => {
  if (client.takeTokenFromLink()) {
    start();
  } else if (!$('main').hidden) {
    route();
  }
});

attempt(() => client.takeTokenFromLink())();
start();
