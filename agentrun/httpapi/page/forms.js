import {api} from './api.js';
import {$, el, setOptions, showDialog} from './shared/dom.js';

const field = (label, control) => el('label', {}, label, control);
const input = (name, properties) => el('input', {name, autocomplete: 'off', ...properties});
const choice = (name, pairs, value) => setOptions(el('select', {name}), pairs, value);
const same = values => values.map(value => [value, value]);
const pair = (...fields) => el('div.pair', {}, fields);
const check = (name, label, checked) => el('label.check', {}, el('input', {type: 'checkbox', name, checked}), label);
const withCurrent = (values, current) => same([...new Set([...values, current].filter(Boolean))]);

const confirmDelete = (title, consequence, remove) => () => showDialog(title, el('p', {}, consequence), 'Delete', remove);

function runFields(run = {}) {
  const turns = [['INTERACTIVE', 'Interactive: agents act on input only'], ['AUTO', 'Auto: the orchestrator goes on by itself']];
  const changes = [['IMPLEMENTATION', 'Implementation: code and docs'], ['PLANNING', 'Planning: docs only']];
  return [
    field('Folder', input('cwd', {placeholder: 'The server’s root', value: run.cwd ?? ''})),
    field('Turns', choice('mode', turns, run.mode)),
    field('Changes', choice('globalMode', changes, run.globalMode)),
  ];
}

/** @param {(runId: string) => unknown} opened */
export function newRun(opened) {
  showDialog('New run', runFields(), 'Create', async spec => opened((await api('POST', 'runs', spec)).run.id));
}

/**
 * @param {import('./api.js').Run} run
 * @param {() => unknown} deleted
 */
export function editRun(run, deleted) {
  const path = 'runs/' + run.id;
  const save = ({cwd, ...modes}) => api('PATCH', path, {patch: cwd === run.cwd ? modes : {cwd, ...modes}});
  const remove = confirmDelete('Delete this run?', 'Its agents stop, and its log and evidence are removed for good. The files that it wrote stay.', async () => {
    await api('DELETE', path);
    await deleted();
  });
  showDialog('Edit the run', runFields(run), 'Save', save, remove);
}

const roles = ['orchestrator', 'planner', 'implementer', 'reviewer', 'investigator'];

const newAgent = {
  label: '',
  roleTemplate: 'orchestrator',
  capabilities: {writeCode: true, writeDocs: true, runCommands: true, delegateOnly: false, edgeManagement: 'all'},
  permissions: {cliPermissionsMode: 'gated', agentManagementRequiresApproval: false},
};

function nodeFields(node, providers) {
  const {capabilities: can, permissions} = node;
  const calls = [['gated', 'Ask me about every call'], ['skip', 'Run what the rules allow']];
  const reach = [['none', 'Not at all'], ['self', 'Its own edges'], ['all', 'Any edge, and new agents']];
  return [
    pair(field('Name', input('label', {required: true, value: node.label})), field('Alias, for other agents', input('alias', {value: node.alias ?? ''}))),
    pair(field('Role', choice('roleTemplate', withCurrent(roles, node.roleTemplate), node.roleTemplate)),
      field('Provider', choice('provider', withCurrent(providers, node.provider), node.provider))),
    field('Instructions, in place of the role’s', el('textarea', {name: 'customSystemPrompt', rows: 2, value: node.customSystemPrompt ?? ''})),
    field('Tool calls', choice('cliPermissionsMode', calls, permissions.cliPermissionsMode)),
    el('fieldset', {}, el('legend', {}, 'Rights'),
      check('writeCode', 'Write code', can.writeCode),
      check('writeDocs', 'Write docs', can.writeDocs),
      check('runCommands', 'Run commands', can.runCommands),
      check('delegateOnly', 'Only delegate: no writes and no commands', can.delegateOnly),
      field('Change the team', choice('edgeManagement', reach, can.edgeManagement)),
      check('agentManagementRequiresApproval', 'Ask me before it changes the team', permissions.agentManagementRequiresApproval)),
  ];
}

function nodeSpec(form) {
  const {label, alias, roleTemplate, provider, customSystemPrompt, edgeManagement, cliPermissionsMode} = form;
  const ticked = name => name in form;
  return {
    label, alias, roleTemplate, provider, customSystemPrompt,
    capabilities: {
      edgeManagement,
      writeCode: ticked('writeCode'),
      writeDocs: ticked('writeDocs'),
      runCommands: ticked('runCommands'),
      delegateOnly: ticked('delegateOnly'),
    },
    permissions: {cliPermissionsMode, agentManagementRequiresApproval: ticked('agentManagementRequiresApproval')},
  };
}

/**
 * @param {import('./api.js').Run} run
 * @param {string[]} providers
 */
export function addNode(run, providers) {
  if (!providers.length) {
    showDialog('No provider can run', el('p', {}, 'Start the server with a model for the chat API, or install claude, codex or gemini.'));
    return;
  }
  showDialog('Add an agent', nodeFields(newAgent, providers), 'Add', form => api('POST', `runs/${run.id}/nodes`, {node: nodeSpec(form)}));
  const {roleTemplate, edgeManagement, agentManagementRequiresApproval} = $('dialog').querySelector('form').elements;
  roleTemplate.onchange = () => { // only an orchestrator changes the team by default
    const leads = roleTemplate.value === 'orchestrator';
    edgeManagement.value = leads ? 'all' : 'none';
    agentManagementRequiresApproval.checked = !leads;
  };
}

/**
 * @param {import('./api.js').Run} run
 * @param {string} id
 * @param {string[]} providers
 */
export function editNode(run, id, providers) {
  const node = run.nodes[id];
  const path = `runs/${run.id}/nodes/${id}`;
  const remove = confirmDelete(`Delete ${node.label}?`, 'Its edges, its queue and the calls that it waits on go with it.', () => api('DELETE', path));
  showDialog('Edit the agent', nodeFields(node, providers), 'Save', form => api('PATCH', path, {patch: nodeSpec(form)}), remove);
}

function edgeFields(run, edge) {
  const nodes = Object.values(run.nodes).map(node => [node.id, node.label]);
  return [
    field('From', choice('from', nodes, edge.from)),
    field('To', choice('to', nodes, edge.to)),
    field('Direction', choice('direction', [['both', 'Both ways'], ['one', 'One way']], edge.bidirectional ? 'both' : 'one')),
    field('Label', input('label', {value: edge.label ?? ''})),
  ];
}

function createEdge(run, {from, to, direction, label}, type) {
  return api('POST', `runs/${run.id}/edges`, {edge: {from, to, label, type, bidirectional: direction === 'both'}});
}

/** @param {import('./api.js').Run} run */
export function addEdge(run) {
  const [from, to] = Object.keys(run.nodes);
  showDialog('Let one agent hand work to another', edgeFields(run, {from, to, bidirectional: true}), 'Connect', form => createEdge(run, form));
}

function editEdge(run, edge) {
  const remove = () => api('DELETE', `runs/${run.id}/edges/${edge.id}`);
  // An edge never changes, so a new one takes its place. It comes first, so that no handoff finds none.
  const save = async form => {
    const sameEnds = form.from === edge.from && form.to === edge.to;
    await createEdge(run, form, sameEnds ? edge.type : undefined);
    await remove();
  };
  showDialog('Edit the edge', edgeFields(run, edge), 'Save', save, confirmDelete('Delete this edge?', 'Handoffs that have crossed it stay.', remove));
}

/** @param {import('./api.js').Run} run */
export function listEdges(run) {
  const row = edge => el('div.edge', {},
    `${run.nodes[edge.from].label} ${edge.bidirectional ? '↔' : '→'} ${run.nodes[edge.to].label} · ${edge.label}`,
    el('button.small', {type: 'button', onclick: () => editEdge(run, edge)}, 'Edit'));
  showDialog('Edges', Object.values(run.edges).map(row));
}
