import {api} from './api.js';
import {parse} from './shared/client.js';
import {$, el, pill} from './shared/dom.js';
import {argumentsText, visibleText} from './shared/text.js';

const maxDiffLines = 5000;
const lineKinds = {'+': 'added', '-': 'removed', '@': 'hunk'};

/** Returns what a call would do to a file, or nothing if it changes none. */
async function diffView(runId, approvalId) {
  const {path, diff} = await api('GET', `runs/${runId}/approvals/${approvalId}/diff`);
  if (diff === null) return undefined;
  const lines = diff.split('\n').slice(0, -1);
  if (lines.length > maxDiffLines) throw new Error(`it has over ${maxDiffLines} lines`);
  const rows = lines.map(line => el('span.' + (lineKinds[line[0]] ?? ''), {}, visibleText(line).replace(/\\u000d$/, '␍')));
  return el('div.diff', {}, el('code', {}, visibleText(path)), el('pre', {tabIndex: 0}, rows.length ? rows : 'No text changes.'));
}

function card(runId, {approvalId, tool, context}, who) {
  const proposed = argumentsText(tool.args);
  const args = el('pre', {tabIndex: 0}, proposed);
  const editor = el('textarea', {value: proposed, hidden: true, rows: Math.min(proposed.split('\n').length + 1, 12), ariaLabel: 'Arguments', spellcheck: false});
  const problem = el('p.problem', {role: 'alert'});
  const shown = el('div.proposal', {}, args);
  diffView(runId, approvalId).then(
    diff => diff && shown.replaceChildren(diff, el('details', {}, el('summary', {}, 'Arguments'), args)),
    error => shown.append(el('p.problem', {}, 'No diff can be shown: ', error.message)));
  const answer = resolution => async () => {
    try {
      await api('POST', `approvals/${approvalId}/resolve`, {runId, resolution: {...resolution(), by: name.value || undefined}});
    } catch (error) {
      problem.textContent = error instanceof SyntaxError ? 'The arguments are not JSON: ' + error.message : error.message;
    }
  };
  const name = el('input', {placeholder: 'Your name (optional)', ariaLabel: 'Your name'});
  const approve = el('button.primary.approve', {
    onclick: answer(() => editor.value === proposed ? {status: 'approved'} : {status: 'modified', modifiedArgs: parse(editor.value)}),
  }, 'Approve');
  editor.oninput = () => approve.textContent = editor.value === proposed ? 'Approve' : 'Approve as edited';
  const edit = el('button.edit', {onclick() {
    shown.hidden = true;
    edit.hidden = true;
    editor.hidden = false;
    editor.focus();
  }}, 'Edit');
  return el('article.card.approval', {id: approvalId},
    el('header', {}, el('h2', {}, who, ' wants to call ', el('code', {}, tool.name)), pill('paused', 'needs approval')),
    el('p.why', {}, 'Why you are asked: ', context), shown, editor, problem,
    el('div.actions', {}, approve, edit, el('button.deny', {onclick: answer(() => ({status: 'denied'}))}, 'Deny'), name));
}

/**
 * Adds and removes cards, and leaves alone those that stay: one may be half edited.
 * @param {string} runId
 * @param {{approvalId: string, nodeId: string, context: string, tool: {name: string, args: object}}[]} approvals
 * @param {(nodeId: string) => string} nameOf
 */
export function drawApprovals(runId, approvals, nameOf) {
  for (const old of [...$('approvals').children]) {
    if (!approvals.some(a => a.approvalId === old.id)) old.remove();
  }
  for (const approval of approvals) {
    if (!$(approval.approvalId)) $('approvals').append(card(runId, approval, nameOf(approval.nodeId)));
  }
}
