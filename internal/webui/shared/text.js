// What a person judges must be all that is there, in the order in which it is there.

import {el} from './dom.js';

// Runs of characters that draw nothing, pass for a space, or reorder their neighbours.
const unseen = /((?:(?![ \t\n])[\p{C}\p{Z}\p{Default_Ignorable_Code_Point}\u2800])+)/gu;

/**
 * Spells out unseen characters as JSON escapes, for where only plain text can go.
 * @param {string} text
 * @returns {string}
 */
export function visibleText(text) {
  const escaped = unit => '\\u' + unit.charCodeAt(0).toString(16).padStart(4, '0');
  return text.replace(unseen, run => run.split('').map(escaped).join(''));
}

/**
 * Shows somebody's text with a mark for each unseen character, which no text can imitate.
 * Its direction does not reach the words around it.
 * @param {string} text
 * @returns {HTMLElement}
 */
export function markedText(text) {
  const name = character => 'U+' + character.codePointAt(0).toString(16).toUpperCase().padStart(4, '0');
  const mark = run => el('mark.unseen', {title: 'Characters that would not be seen'}, Array.from(run, name).join(' '));
  const parts = text.split(unseen).map((part, i) => (i % 2 === 0 ? part : mark(part)));
  return el('bdi', {dir: 'ltr'}, parts);
}

/**
 * Writes arguments as JSON: whole, and with nothing invisible left unseen.
 * @param {unknown} args
 * @returns {string}
 */
export const argumentsText = args => visibleText(JSON.stringify(args, null, 2));
