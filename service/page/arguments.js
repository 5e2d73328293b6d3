// A call's arguments, for a person to read whole and to edit.

import {parse} from './shared/client.js';
import {el} from './shared/dom.js';
import {argumentsText, markedText, visibleText} from './shared/text.js';

/**
 * @typedef {object} Leaf A value with nothing inside it.
 * @property {(string | number)[]} path
 * @property {unknown} value
 */

/**
 * @typedef {object} Editor
 * @property {HTMLElement} element
 * @property {() => boolean} changed
 * @property {() => string} text Returns the arguments as JSON, or throws what is wrong with them.
 */

// Past these, arguments are shown as JSON, since a row for each value would stall the page.
const maxRows = 2000;
const maxPathLength = 500;

/**
 * @param {unknown} value
 * @param {Leaf['path']} path
 * @returns {Generator<Leaf>}
 */
function* walk(value, path) {
  const holdsValues = typeof value === 'object' && value !== null && !JSON.isRawJSON?.(value);
  if (!holdsValues || Object.keys(value).length === 0) {
    if (path.length > 0) yield {path, value};
    return;
  }
  for (const [key, member] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
    yield* walk(member, [...path, key]);
  }
}

/**
 * @param {unknown} args
 * @returns {Leaf[] | undefined} Nothing if they are too much for rows.
 */
function leavesOf(args) {
  const leaves = [];
  for (const leaf of walk(args, [])) {
    if (leaves.length === maxRows || leaf.path.join('.').length > maxPathLength) return undefined;
    leaves.push(leaf);
  }
  return leaves;
}

/**
 * Writes a path as in `seats[0].name`. An odd key is quoted, so that it cannot pass for a path.
 * @param {Leaf['path']} path
 * @returns {string}
 */
function pathText(path) {
  const steps = path.map((step, i) => {
    if (typeof step === 'number') return `[${step}]`;
    const key = /^[\w$-]+$/.test(step) ? step : visibleText(JSON.stringify(step));
    return i > 0 ? '.' + key : key;
  });
  return steps.join('');
}

/**
 * @param {unknown} value
 * @returns {HTMLElement}
 */
function leafView(value) {
  if (typeof value !== 'string') return el('dd.literal', {}, JSON.stringify(value));
  return el(value.includes('\n') ? 'dd.lines' : 'dd.string', {}, markedText(value));
}

/**
 * Shows every value under its path, with text as text. Nothing is cut or folded away.
 * @param {unknown} args
 * @returns {HTMLElement}
 */
export function argumentsView(args) {
  const leaves = leavesOf(args);
  if (!leaves) return el('pre', {}, argumentsText(args));
  if (leaves.length === 0) return el('p.soft', {}, 'It has no arguments.');
  return el('dl.arguments', {}, leaves.map(({path, value}) => el('div', {}, el('dt', {}, pathText(path)), leafView(value))));
}

/**
 * @param {string} text
 * @param {(cause: string) => string} complaint Words the error.
 * @returns {unknown}
 */
function parseTyped(text, complaint) {
  try {
    return parse(text);
  } catch (error) {
    throw new Error(complaint(error.message));
  }
}

/**
 * @param {string} value
 * @param {string} label
 * @returns {HTMLTextAreaElement}
 */
const textBox = (value, label) => el('textarea', {value, ariaLabel: label, rows: value.split('\n').length, spellcheck: false, autocapitalize: 'off'});

/**
 * Edits the arguments as one JSON text, in which members can be added and removed.
 * @param {string} original The arguments as they were parked.
 * @param {string} current What the editing starts from.
 * @returns {Editor}
 */
export function jsonEditor(original, current) {
  const unchanged = argumentsText(parse(original));
  const box = textBox(argumentsText(parse(current)), 'Arguments as JSON');
  return {
    element: el('div.as-json', {}, box),
    changed: () => box.value !== unchanged,
    text() {
      parseTyped(box.value, cause => `The arguments must be JSON: ${cause}`);
      return box.value; // as typed, so that the server sees a repeated key and refuses it
    },
  };
}

/**
 * Edits each value in a box of its own. Text is edited as text, unless it has characters
 * that a box would hide or drop; then it is edited as JSON, like the other values.
 * @param {string} original The arguments as they were parked.
 * @returns {Editor}
 */
export function fieldEditor(original) {
  const leaves = leavesOf(parse(original));
  if (!leaves?.length) return jsonEditor(original, original);
  const fields = leaves.map(({path, value}) => {
    const plain = typeof value === 'string' && visibleText(value) === value;
    const start = plain ? value : visibleText(JSON.stringify(value));
    return {path, plain, start, box: textBox(start, pathText(path))};
  });
  const edited = () => fields.filter(field => field.box.value !== field.start);
  const rows = fields.map(({path, plain, box}) => el('div', {}, el('dt', {}, pathText(path)), el(plain ? 'dd' : 'dd.literal', {}, box)));
  return {
    element: el('dl.arguments.editing', {}, rows),
    changed: () => edited().length > 0,
    text() {
      const args = parse(original);
      for (const {path, plain, box} of edited()) {
        const holder = path.slice(0, -1).reduce((value, step) => value[step], args);
        const complaint = () => `${pathText(path)} must be JSON, such as 12.5, true or "text".`;
        holder[path.at(-1)] = plain ? box.value : parseTyped(box.value, complaint);
      }
      return JSON.stringify(args);
    },
  };
}
