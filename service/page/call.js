// One call in full, its proof, and the session that it belongs to.

import {client, linkTo, read, server} from './api.js';
import {redraw, showContent} from './redraw.js';
import {storyParts} from './session.js';
import {$, attempt, download, el} from './shared/dom.js';
import {argumentsText, markedText} from './shared/text.js';
import {code, facts, fullTime, listed, sessionLink, statusMeanings, statusWord, verdictNames, verdictPill} from './words.js';

/**
 * @typedef {object} FullCall
 * @property {import('./api.js').Call} call
 * @property {string[]} matched_rules
 * @property {string} edited_by
 * @property {{policy_digest: string, args_digest: string, shadow_mode?: boolean, shadow_verdict?: string, signature?: {key_id: string}}} trace
 * @property {{ended_at: string, digest: string, redactions?: number, withheld?: boolean, shadow?: boolean}} [ending]
 */

let id = '';

/** @param {FullCall['ending']} ending */
function resultWords(ending) {
  const was = ending?.shadow ? 'would have been' : 'was';
  if (ending?.withheld) return `It ${was} withheld from the model.`;
  return ending?.redactions > 0 && `It ${was} redacted in ${ending.redactions === 1 ? 'one place' : ending.redactions + ' places'}.`;
}

/** @param {Record<string, string>} shown */
function shownView(shown) {
  const rows = Object.entries(shown).map(([pointer, value]) => el('div', {}, el('dt', {}, markedText(pointer.slice(1))), el('dd', {}, markedText(value))));
  if (rows.length === 0) return el('p.soft', {}, 'The policy shows none of its arguments. The evidence holds only their digest.');
  return el('dl.arguments', {}, rows);
}

/** @param {FullCall} full */
function decision({call, matched_rules: rules, edited_by: editor, trace, ending}) {
  const shadow = trace.shadow_mode && `The policy was not enforced. Its verdict was “${verdictNames[trace.shadow_verdict] ?? 'Allowed'}”.`;
  return el('article.card.panel.decision', {},
    el('header', {}, el('h3', {}, code(call.tool)), verdictPill(call.verdict)),
    shownView(call.shown),
    facts([
      ['Status', [statusWord(call.status), ' ', statusMeanings[call.status]]],
      ['Shadow mode', shadow],
      ['Message', call.message && el('div.text', {}, markedText(call.message))],
      ['Approved by', listed(call.approved_by)],
      ['Edited by', editor && markedText(editor)],
      ['Denied by', call.denied_by && markedText(call.denied_by)],
      ['Result', resultWords(ending)],
      ['Identity', call.identity && el('a', {href: linkTo({view: 'calls', identity: call.identity})}, markedText(call.identity))],
      ['Session', call.session && sessionLink(call.session)],
      ['Server', call.server && markedText(call.server)],
      ['Decided', fullTime(call.at)],
      ['Ended', ending && fullTime(ending.ended_at)],
      ['Rules', listed(rules, code)],
      ['Reasons', listed(call.reason_codes, code)],
    ]));
}

/**
 * @param {string} label
 * @param {string} callID
 * @param {boolean} ofEnding
 */
function proofButton(label, callID, ofEnding) {
  const save = async () => {
    const response = await client.request('GET', `log/${encodeURIComponent(callID)}/proof${ofEnding ? '?ending=true' : ''}`);
    download(await response.blob(), `${callID}${ofEnding ? '-ending' : ''}.tlog-proof`);
  };
  return el('button.proof', {onclick: attempt(save)}, label);
}

/** @param {FullCall} full */
function evidence({call, trace, ending}) {
  const proofs = server.proofs && [
    el('div.actions', {},
      proofButton('Download the decision’s proof', call.id, false),
      ending && proofButton('Download the ending’s proof', call.id, true)),
    el('p.soft', {}, 'A proof discloses no other call. Anyone can check it offline with ', el('code', {}, 'toolgate verify FILE --trust FILE'), '.'),
  ];
  return el('section.card.panel', {},
    el('h3', {}, 'Evidence'),
    facts([
      ['Call', code(call.id)],
      ['Policy', code(trace.policy_digest)],
      ['Arguments', code(trace.args_digest)],
      ['Result', ending && code(ending.digest)],
      ['Key', trace.signature && code(trace.signature.key_id)],
    ]),
    proofs || el('p.soft', {}, 'This server makes no proofs.'),
    el('details', {}, el('summary', {}, 'The signed trace'), el('pre', {}, argumentsText(trace))));
}

/** @type {import('./api.js').View} */
export const callView = {
  name: 'call',
  tab: 'calls',
  interval: 15000,
  open(place) {
    id = place.get('call');
    $('call-story').replaceChildren();
  },
  async refresh(signal) {
    /** @type {FullCall} */
    const full = await read('log/' + encodeURIComponent(id), signal);
    redraw($('call-parts'), [
      {key: 'decision', data: full, draw: () => decision(full)},
      {key: 'evidence', data: full, draw: () => evidence(full)},
    ]);
    showContent('call'); // the story may take longer, or fail
    const story = full.call.session && await read('session', signal, {name: full.call.session});
    redraw($('call-story'), story ? storyParts(story, full.call.id) : []);
  },
};
