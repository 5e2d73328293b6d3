// One parked call, and the means to answer it.

import {client} from './api.js';
import {argumentsView, fieldEditor, jsonEditor} from './arguments.js';
import {parse} from './shared/client.js';
import {el, pill} from './shared/dom.js';
import {markedText} from './shared/text.js';
import {code, facts, listed, secondsUntil, sessionLink, span} from './words.js';

/** @typedef {import('./api.js').Approval} Approval */

/** @param {Approval} approval */
function context(approval) {
  const target = ({kind, operation, value}) => el('div', {}, markedText(operation || kind), ' ', code(value));
  const reasons = el('div.soft', {}, listed(approval.reason_codes, code));
  return facts([
    ['Why', [...approval.messages.map(message => el('div.text', {}, markedText(message))), reasons]],
    ['Touches', approval.targets.map(target)],
    ['Server', approval.server && markedText(approval.server)],
    ['Session', approval.session && sessionLink(approval.session)],
  ]);
}

/** A card stays bound to the one request that it was drawn for. */
export class Card {
  /**
   * @param {Approval} approval
   * @param {() => void} onAnswered
   */
  constructor(approval, onAnswered) {
    this.approval = approval;
    this.onAnswered = onAnswered;
    this.over = false;
    this.answered = false;
    this.sending = false;
    /** @type {import('./arguments.js').Editor | undefined} */
    this.editor = undefined;

    this.args = el('div', {oninput: () => this.showEdit()}, argumentsView(parse(approval.args_text)));
    this.note = el('input.note', {placeholder: 'A note for the agent (optional)', ariaLabel: 'Note for the agent'});
    this.approve = el('button.primary.approve', {onclick: event => this.answer(event, 'approved')});
    this.deny = el('button.deny', {onclick: event => this.answer(event, 'denied')}, 'Deny');
    this.edit = el('button.edit', {hidden: !approval.can_modify, onclick: () => this.toggleEditor()});
    this.asJSON = el('button.link.to-json', {hidden: true, onclick: () => this.editAsJSON()}, 'Edit as JSON');
    this.standing = el('p.standing');
    this.problem = el('p.problem', {role: 'alert'});
    this.title = el('h3', {}, markedText(approval.identity || 'An agent'), el('span.soft', {}, ' wants to call '), code(approval.tool));
    this.element = el('article.card.approval', {tabIndex: -1, ariaLabel: this.title.textContent},
      this.title,
      context(approval),
      approval.script && argumentsView({script: approval.script}),
      this.args,
      this.asJSON,
      el('div.actions', {}, this.note, this.approve, this.edit, this.deny),
      this.problem,
      this.standing);
    this.showEdit();
    this.update(approval);
  }

  /** @returns {boolean} Whether the person has typed something. */
  hasDraft() {
    return this.note.value !== '' || Boolean(this.editor?.changed());
  }

  /** @param {Approval} approval The request as it now stands. */
  update(approval) {
    const given = approval.approved_by;
    const progress = approval.needed > 1 && ` · ${given.length} of ${approval.needed} approvals`;
    const left = span(secondsUntil(approval.expires_at));
    this.standing.replaceChildren(el('span', {}, `Expires in ${left}`, progress, given.length > 0 && ': ', listed(given)));
  }

  /** Says that the request has gone. The card keeps its size, so that no other moves under the pointer. */
  markGone() {
    const expired = secondsUntil(this.approval.expires_at) <= 0;
    this.standing.replaceChildren(el('b', {}, expired ? 'It expired with no answer.' : 'It has been answered.'));
    this.over = true;
    this.element.classList.add('over');
    // A button that is really disabled would drop the focus.
    for (const button of [this.approve, this.deny, this.edit]) button.ariaDisabled = 'true';
  }

  /** Makes the buttons say what they now do, and drops a complaint about what was typed before. */
  showEdit() {
    this.problem.textContent = '';
    this.approve.textContent = this.editor?.changed() ? 'Approve as edited' : 'Approve';
    this.edit.textContent = this.editor ? 'Undo edit' : 'Edit';
  }

  toggleEditor() {
    if (this.over) return;
    this.showEditor(this.editor ? undefined : fieldEditor(this.approval.args_text));
  }

  editAsJSON() {
    try {
      this.showEditor(jsonEditor(this.approval.args_text, this.editor.text()));
    } catch (error) {
      this.problem.textContent = error.message;
    }
  }

  /** @param {import('./arguments.js').Editor | undefined} editor */
  showEditor(editor) {
    this.editor = editor;
    this.args.replaceChildren(editor?.element ?? argumentsView(parse(this.approval.args_text)));
    this.asJSON.hidden = !editor?.element.matches('.editing');
    this.showEdit();
    this.args.querySelector('textarea')?.focus();
  }

  /**
   * @param {MouseEvent} click
   * @param {'approved' | 'denied'} state
   */
  async answer(click, state) {
    // The second half of a double click would fall on the card that has moved up.
    if (this.over || this.sending || click.detail > 1) return;
    this.sending = true;
    this.problem.textContent = '';
    try {
      const edited = state === 'approved' && this.editor?.changed();
      const answer = edited ? {state: 'modified', args_text: this.editor.text()} : {state};
      const path = 'approvals/' + encodeURIComponent(this.approval.id);
      const {approval} = await client.json('POST', path, {...answer, note: this.note.value}, AbortSignal.timeout(30000));
      this.showAnswer(approval);
    } catch (error) {
      const unsure = error.status === 0 ? ' Your answer may not have arrived.' : '';
      this.problem.textContent = error.message + unsure;
    } finally {
      this.sending = false;
    }
  }

  /** @param {Approval} approval The request after this person's answer. */
  showAnswer(approval) {
    if (approval.state === 'pending') {
      this.update(approval);
      return;
    }
    const outcome = {approved: 'You approved', modified: 'You approved as edited', denied: 'You denied'}[approval.state];
    const hadFocus = this.element.contains(document.activeElement);
    this.over = true;
    this.answered = true;
    this.element.className = 'card receipt';
    this.element.ariaLabel = `${outcome}: ${this.title.textContent}`;
    this.element.replaceChildren(
      pill(approval.state === 'denied' ? 'block' : 'allow', outcome),
      el('span', {}, code(approval.tool), ' for ', markedText(approval.identity || 'an agent')));
    if (hadFocus) this.element.focus(); // and not the next card's button, which a held key would press
    this.onAnswered();
  }
}
