import {el, pill} from './shared/dom.js';
import {argumentsText} from './shared/text.js';

const shown = 20000; // characters of one text

const clip = text => text.length > shown ? text.slice(0, shown) + '\n[cut short here; the log has all of it]' : text;
const withoutCalls = text => text.replace(/^\s*\{"(tool_call|toolCall)".*$/gm, '').trim();
const time = ts => new Date(ts).toLocaleTimeString([], {hour12: false});

/** Turns a run's events into list items, for one node or for all. Later events update the items of earlier ones. */
export class Feed {
  /**
   * @param {HTMLElement} list
   * @param {{only?: string, nameOf: (nodeId: string) => string, openArtifact: (artifact: {id: string, name: string}) => void}} options
   */
  constructor(list, {only, nameOf, openArtifact}) {
    Object.assign(this, {list, only, nameOf, openArtifact, streams: new Map(), tools: new Map(), approvals: new Map(), replies: new Map()});
    list.replaceChildren();
  }

  /** @param {import('./api.js').RunEvent} event */
  add(event) {
    const nodes = [event.nodeId, event.message?.nodeId, event.envelope?.toNodeId];
    if (!this.only || nodes.includes(this.only) || event.type === 'run.patch') this[event.type]?.(event);
  }

  item(event, kind, who, ...body) {
    const item = el(`li.${kind}`, {}, el('div.meta', {}, el('b', {}, who), el('time', {}, time(event.ts))), ...body);
    this.list.append(item);
    return item;
  }

  note(event, kind, ...text) {
    this.list.append(el(`li.note.${kind}`, {}, el('span', {}, ...text), el('time', {}, time(event.ts))));
  }

  /** Returns the text that a node is writing, which it starts if need be. */
  stream(event, kind) {
    const key = event.nodeId + kind;
    if (!this.streams.has(key)) {
      const body = el('p.text');
      const item = this.item(event, kind, this.nameOf(event.nodeId) + (kind === 'thinking' ? ' thinks' : ''), body);
      this.streams.set(key, {text: '', show(text) {
        this.text = text;
        body.textContent = clip(withoutCalls(text));
        item.hidden = !body.textContent;
      }});
    }
    return this.streams.get(key);
  }

  extend(event, kind) {
    const stream = this.stream(event, kind);
    if (stream.text.length <= shown) stream.show(stream.text + event.delta);
  }

  close(event, kind, text) {
    this.stream(event, kind).show(text);
    this.streams.delete(event.nodeId + kind);
  }

  'message.user'(e) { this.item(e, 'user', `You → ${this.nameOf(e.message.nodeId)}`, el('p.text', {}, clip(e.message.content))); }
  'message.assistant.delta'(e) { this.extend(e, 'reply'); }
  'message.assistant.thinking.delta'(e) { this.extend(e, 'thinking'); }
  'message.assistant.thinking.final'(e) { this.close(e, 'thinking', e.content); }

  'message.assistant.final'(e) {
    // The final text also lists the tools' errors, which have items of their own.
    this.close(e, 'reply', this.replies.get(e.nodeId) ?? e.content);
  }

  'turn.status'(e) {
    if (e.status === 'turn.started') {
      this.replies.delete(e.nodeId);
      for (const kind of ['reply', 'thinking']) this.streams.delete(e.nodeId + kind);
    } else if (e.status === 'tool.pending' && !this.replies.has(e.nodeId)) {
      this.replies.set(e.nodeId, e.reply ?? '');
      if (e.reply) this.stream(e, 'reply').show(e.reply);
    } else if (e.status === 'waiting_for_model' && this.replies.has(e.nodeId)) {
      // The model goes on after its calls, so its next words come below them.
      this.replies.delete(e.nodeId);
      this.streams.delete(e.nodeId + 'reply');
    } else if (e.status === 'turn.failed') {
      this.note(e, 'bad', `${this.nameOf(e.nodeId)} failed: ${e.detail}`);
    } else if (e.status === 'turn.interrupted') {
      this.note(e, '', `${this.nameOf(e.nodeId)} was interrupted: ${e.detail}`);
    }
  }

  'handoff.sent'(e) {
    const {fromNodeId, toNodeId, payload: {message, status}} = e.envelope;
    this.item(e, 'handoff', `${this.nameOf(fromNodeId)} → ${this.nameOf(toNodeId)}`, el('p.text', {}, clip(message),
      status && el(`span.outcome.${status.ok ? 'good' : 'bad'}`, {}, status.ok ? '✓ ' : '✕ ', status.reason ?? (status.ok ? 'ok' : 'not ok'))));
  }

  'tool.proposed'(e) {
    const parts = {gist: el('span.gist'), verdict: el('span.verdict'), args: el('pre'), output: el('pre', {hidden: true}), trace: el('p.trace'), problem: el('p.problem')};
    const summary = el('summary', {}, el('code', {}, e.tool.name), parts.gist, parts.verdict);
    this.list.append(el('li.tool', {}, el('details', {}, summary, parts.args, parts.output, parts.trace), parts.problem));
    this.tools.set(e.tool.id, {...parts, nodeId: e.nodeId});
    this.showCall(e.tool, pill('idle', 'proposed'));
  }

  showCall({id, args}, verdict) {
    const tool = this.tools.get(id);
    if (!tool) return;
    const gist = [args.path, args.file_path, args.cmd, args.command, args.to, args.label].find(value => typeof value === 'string');
    tool.gist.textContent = [gist?.slice(0, 200), !this.only && this.nameOf(tool.nodeId)].filter(Boolean).join(' · ');
    tool.args.textContent = clip(argumentsText(args));
    tool.verdict.replaceChildren(verdict);
  }

  'tool.started'(e) { this.showCall(e.tool, pill('running')); }

  'approval.requested'(e) {
    this.approvals.set(e.approvalId, e.tool.id);
    this.showCall(e.tool, pill('paused', 'needs approval'));
  }

  'approval.resolved'(e) {
    const tool = this.tools.get(this.approvals.get(e.approvalId));
    if (!tool || e.resolution.by === 'rules') return;
    tool.answer = e.resolution.status;
    tool.verdict.replaceChildren(pill('idle', tool.answer));
  }

  'tool.completed'({toolId, result, error, decision}) {
    const tool = this.tools.get(toolId);
    if (!tool) return;
    const allowed = decision?.verdict === 'allow';
    const verdict = decision ? pill(allowed ? 'completed' : 'failed', decision.verdict.replace('_', ' ')) : pill('idle', result.ok ? 'reported' : 'not judged');
    tool.verdict.replaceChildren(...[tool.answer && pill('idle', tool.answer), verdict, !result.ok && allowed && pill('failed')].filter(Boolean));
    Object.assign(tool.output, {textContent: clip(result.output ?? ''), hidden: !result.output});
    tool.trace.textContent = decision ? [`Signed trace ${decision.traceId}`, ...decision.reasons ?? []].join(' · ') : '';
    tool.problem.textContent = error?.message.replace(/^toolgate: \S+: \w+ \([^)]*\): /, '') ?? '';
  }

  'artifact.created'(e) {
    const {kind, name, metadata} = e.artifact;
    if (kind !== 'diff' && !(this.only && name === 'prompt.full.txt')) return;
    const link = el('button.link', {onclick: () => this.openArtifact(e.artifact)}, kind === 'diff' ? 'View the diff' : 'View the prompt');
    this.note(e, '', kind === 'diff' ? `Changed ${metadata.filesChanged.slice(0, 5).join(', ')}. ` : 'New turn. ', link);
  }

  'node.log'(e) { if (this.only) this.list.append(el('li.log', {}, e.line)); }
  'run.patch'(e) { if (e.patch.status && !e.patch.id) this.note(e, '', `The run is ${e.patch.status}.`); }

  'run.stalled'(e) {
    const {signal, period, verificationFailure} = e.evidence;
    const what = signal === 'verification' ? `the failure “${verificationFailure}”` : `its ${signal}`;
    this.note(e, 'bad', `${this.nameOf(e.nodeId)} stalled: ${what} repeats every ${period > 1 ? period + ' turns' : 'turn'}.`);
  }
}
