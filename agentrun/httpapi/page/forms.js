import {api} from './api.js';
import {el, setOptions, showDialog} from './dom.js';

const field = (label, control) => el('label', {}, label, control);
const input = (name, properties) => el('input', {name, autocomplete: 'off', ...properties});
const choice = (name, pairs, value) => setOptions(el('select', {name}), pairs, value);
const same = values => values.map(value => [value, value]);

export function newRun(opened) {
  showDialog('New run', [
    field('Folder', input('cwd', {placeholder: 'The server’s root'})),
    field('Turns', choice('mode', [['INTERACTIVE', 'Interactive: agents act on input only'], ['AUTO', 'Auto: the orchestrator goes on by itself']])),
    field('Changes', choice('globalMode', [['IMPLEMENTATION', 'Implementation: code and docs'], ['PLANNING', 'Planning: docs only']])),
  ], 'Create', async spec => opened((await api('POST', 'runs', spec)).run.id));
}

export function addNode(run, providers) {
  showDialog('Add an agent', [
    field('Name', input('label', {required: true})),
    field('Alias, by which other agents address it', input('alias')),
    field('Role', choice('roleTemplate', same(['orchestrator', 'planner', 'implementer', 'reviewer', 'investigator']))),
    field('Provider', choice('provider', same(providers))),
    field('Tool calls', choice('cliPermissionsMode', [['gated', 'Ask me about every call'], ['skip', 'Run what the rules allow']])),
  ], 'Add', ({cliPermissionsMode, ...node}) => api('POST', `runs/${run.id}/nodes`, {node: {...node, permissions: {cliPermissionsMode}}}));
}

export function addEdge(run) {
  const nodes = Object.values(run.nodes).map(node => [node.id, node.label]);
  showDialog('Let one agent hand work to another', [
    field('From', choice('from', nodes)),
    field('To', choice('to', nodes, nodes[1]?.[0])),
    field('Direction', choice('both', [['yes', 'Both ways'], ['', 'One way']])),
  ], 'Connect', ({from, to, both}) => api('POST', `runs/${run.id}/edges`, {edge: {from, to, bidirectional: Boolean(both)}}));
}
