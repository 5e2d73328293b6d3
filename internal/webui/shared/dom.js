// Elements are only ever built here, from text nodes, so that no agent's text can become markup.

/** @typedef {Node | string | false | 0 | null | undefined} Child What is falsy is left out. */

/**
 * @param {string} id
 * @returns {any} The element, whose kind the caller knows.
 */
export const $ = id => document.getElementById(id);

/**
 * Makes an element. Children that are not nodes become text.
 * @param {string} spec A tag and its classes, as "tag.class.class".
 * @param {object} [properties]
 * @param {...(Child | Child[])} children
 * @returns {any} An element of the kind that spec names.
 */
export function el(spec, properties, ...children) {
  const [tag, ...classes] = spec.split('.');
  const element = Object.assign(document.createElement(tag), properties);
  element.classList.add(...classes.filter(Boolean));
  for (const child of children.flat()) {
    if (child) element.append(child);
  }
  return element;
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {...(Node | string)} children
 * @returns {SVGElement}
 */
export function svg(tag, attributes, ...children) {
  const element = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) {
    element.setAttribute(name, String(value));
  }
  element.append(...children);
  return element;
}

/**
 * @param {string} kind The class that gives it its colour.
 * @param {string} [text]
 * @returns {HTMLElement}
 */
export const pill = (kind, text = kind) => el(`span.pill.${kind}`, {}, text);

/**
 * Fills a select. One that has these options already is left alone, since it may be open.
 * @param {HTMLSelectElement} select
 * @param {[value: string, label: string][]} pairs
 * @param {string} [chosen]
 * @returns {HTMLSelectElement}
 */
export function setOptions(select, pairs, chosen = select.value) {
  const key = JSON.stringify(pairs);
  if (select.dataset.key !== key) {
    select.replaceChildren(...pairs.map(([value, label]) => new Option(label, value)));
  }
  select.dataset.key = key;
  if (pairs.some(([value]) => value === chosen)) select.value = chosen;
  return select;
}

/**
 * Hands the browser a file to save.
 * @param {Blob} content
 * @param {string} name
 */
export function download(content, name) {
  const href = URL.createObjectURL(content);
  el('a', {href, download: name}).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

let toastTimer = 0;

/**
 * Shows a failure for a few seconds.
 * @param {string} message
 */
export function toast(message) {
  const box = $('toast');
  box.textContent = message;
  box.hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => {
    box.hidden = true;
  }, 6000);
}

/**
 * Wraps an event handler so that its failure is shown.
 * @param {(event?: Event) => unknown} work
 * @returns {(event?: Event) => Promise<void>}
 */
export const attempt = work => async event => {
  event?.preventDefault();
  try {
    await work(event);
  } catch (error) {
    toast(error.message);
  }
};

/**
 * Shows a form. It stays open, with the cause, if submit fails.
 * @param {string} title
 * @param {Child | Child[]} body
 * @param {string} [submitLabel]
 * @param {(fields: Record<string, any>) => unknown} [submit]
 * @param {() => void} [remove] What a Delete button does, if there is to be one.
 */
export function showDialog(title, body, submitLabel, submit, remove) {
  const dialog = $('dialog');
  const problem = el('p.problem', {role: 'alert'});
  const actions = el('div.actions', {},
    remove && el('button.deny.remove', {type: 'button', onclick: remove}, 'Delete…'),
    el('button', {type: 'button', onclick: () => dialog.close()}, submit ? 'Cancel' : 'Close'),
    submit && el('button.primary', {}, submitLabel));
  const form = el('form', {}, el('h2', {}, title), body, problem, actions);
  form.onsubmit = async event => {
    event.preventDefault();
    try {
      await submit(Object.fromEntries(new FormData(form)));
      dialog.close();
    } catch (error) {
      problem.textContent = error.message;
    }
  };
  dialog.ariaLabel = title;
  dialog.replaceChildren(form);
  if (!dialog.open) dialog.showModal();
}
