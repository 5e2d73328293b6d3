// Elements are only ever built here, from text nodes, so that no agent's text can become markup.

export const $ = id => document.getElementById(id);

/** Makes an element. spec is "tag.class.class"; children that are not nodes become text. */
export function el(spec, properties, ...children) {
  const [tag, ...classes] = spec.split('.');
  const element = Object.assign(document.createElement(tag), properties);
  element.classList.add(...classes.filter(Boolean));
  element.append(...children.flat().filter(Boolean));
  return element;
}

export function svg(tag, attributes, ...children) {
  const element = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const pill = (kind, text = kind) => el(`span.pill.${kind}`, {}, text);

/** Fills a select with [value, label] pairs. One that has them already is left alone, since it may be open. */
export function setOptions(select, pairs, value = select.value) {
  const key = JSON.stringify(pairs);
  if (select.dataset.key !== key) select.replaceChildren(...pairs.map(([v, label]) => new Option(label, v)));
  select.dataset.key = key;
  if (pairs.some(([v]) => v === value)) select.value = value;
  return select;
}

let toastTimer;

export function toast(message) {
  Object.assign($('toast'), {textContent: message, hidden: false});
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => $('toast').hidden = true, 6000);
}

/** Wraps an event handler so that its failure is shown. */
export const attempt = work => async event => {
  event?.preventDefault();
  try {
    await work(event);
  } catch (error) {
    toast(error.message);
  }
};

/** Shows a form. remove, if given, is what its Delete button does. */
export function showDialog(title, body, submitLabel, submit, remove) {
  const problem = el('p.problem', {role: 'alert'});
  const form = el('form', {}, el('h2', {}, title), body, problem,
    el('div.actions', {},
      remove && el('button.deny.remove', {type: 'button', onclick: remove}, 'Delete…'),
      el('button', {type: 'button', onclick: () => $('dialog').close()}, submit ? 'Cancel' : 'Close'),
      submit && el('button.primary', {}, submitLabel)));
  form.onsubmit = async event => {
    event.preventDefault();
    try {
      await submit(Object.fromEntries(new FormData(form)));
      $('dialog').close();
    } catch (error) {
      problem.textContent = error.message;
    }
  };
  $('dialog').replaceChildren(form);
  if (!$('dialog').open) $('dialog').showModal();
}

/** Spells out the characters that could hide or reorder what a person judges. */
export function visibleText(text) {
  const spelled = c => c.split('').map(unit => '\\u' + unit.charCodeAt(0).toString(16).padStart(4, '0')).join('');
  return text.replace(/[\p{Cf}\u0000-\u0008\u000b-\u001f\u007f-\u009f\u2028\u2029]/gu, spelled);
}

/** Writes arguments for a person to judge: whole, and with nothing invisible left unseen. */
export const argumentsText = args => visibleText(JSON.stringify(args, null, 2));
