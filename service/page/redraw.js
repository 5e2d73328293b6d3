// Redrawing that leaves alone what has not changed, and with it the focus, the selection and what is open.

import {$} from './shared/dom.js';

/**
 * @typedef {object} Part
 * @property {string} key Tells the part from its siblings.
 * @property {unknown} data All that it is drawn from.
 * @property {() => HTMLElement} draw
 */

/** @type {WeakMap<Element, {key: string, drawnFrom: string}>} */
const drawn = new WeakMap();

const focusable = 'a[href], button, summary, [tabindex]';

/**
 * Shows what a view has drawn, in place of its word that it is loading.
 * @param {string} view
 */
export function showContent(view) {
  $(view).dataset.state = 'ready';
}

/**
 * Makes parent's children those of parts.
 * @param {HTMLElement} parent
 * @param {Part[]} parts
 */
export function redraw(parent, parts) {
  const wanted = new Set(parts.map(part => part.key));
  const kept = new Map();
  for (const child of [...parent.children]) {
    const {key} = drawn.get(child);
    if (wanted.has(key) && !kept.has(key)) {
      kept.set(key, child);
    } else {
      child.remove();
    }
  }

  const focused = document.activeElement;
  let previous;
  for (const part of parts) {
    const element = upToDate(kept.get(part.key), part);
    kept.delete(part.key);
    const place = previous ? previous.nextElementSibling : parent.firstElementChild;
    if (place !== element) parent.insertBefore(element, place);
    previous = element;
  }
  if (focused instanceof HTMLElement && focused.isConnected && focused !== document.activeElement) {
    focused.focus({preventScroll: true}); // its part was moved
  }
}

/**
 * Returns old if it still shows the part, and else what has taken its place.
 * @param {HTMLElement | undefined} old
 * @param {Part} part
 * @returns {HTMLElement}
 */
function upToDate(old, part) {
  const drawnFrom = JSON.stringify(part.data);
  if (old && drawn.get(old).drawnFrom === drawnFrom) return old;
  const element = part.draw();
  drawn.set(element, {key: part.key, drawnFrom});
  if (!old) return element;

  const focusAt = [...old.querySelectorAll(focusable)].indexOf(document.activeElement);
  const wasOpen = [...old.querySelectorAll('details')].map(details => details.open);
  element.querySelectorAll('details').forEach((details, i) => {
    details.open = wasOpen[i] ?? false;
  });
  old.replaceWith(element);
  const heir = element.querySelectorAll(focusable)[focusAt];
  if (heir instanceof HTMLElement) heir.focus({preventScroll: true});
  return element;
}
