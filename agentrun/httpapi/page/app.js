// The page keeps no fold of its own: an event that may change the state makes it ask the server again.

import {api, client, follow} from './api.js';
import {drawApprovals} from './approvals.js';
import {Feed} from './feed.js';
import {addEdge, addNode, editNode, editRun, listEdges, newRun} from './forms.js';
import {drawEdges, drawGraph} from './graph.js';
import {$, attempt, download, el, setOptions, showDialog} from './shared/dom.js';

const pageSize = 1000;
const changesState = /^(run\.|edge\.|approval\.|node\.(patch|progress|deleted))/;

let info;
let view; // the run on show: {run, approvals, events, earlier, selected, feed, stop}

const runPath = () => 'runs/' + view.run.id;
const nameOf = id => view.run.nodes[id]?.label ?? view.labels.get(id) ?? 'A removed agent';
const providers = async () => (await api('GET', 'info')).providers;
const patchRun = patch => api('PATCH', runPath(), {patch});

async function start() {
  try {
    info = await api('GET', 'info');
  } catch (error) {
    $('login').hidden = error.status !== 401;
    if (error.status !== 401 || $('login').token.value) throw error;
    return;
  }
  $('login').hidden = true;
  $('actions').hidden = false;
  Object.assign($('notice'), {textContent: info.notice, hidden: !info.notice});
  await listRuns();
}

/** Fills the list of runs, and opens the newest if the one on show is gone. */
async function listRuns(wanted = view?.run.id ?? new URLSearchParams(location.search).get('run')) {
  const shown = view?.run.id, {runs} = await api('GET', 'runs');
  if (shown !== view?.run.id) return; // another run was opened meanwhile
  const label = run => `${run.id.slice(0, 8)} · ${new Date(run.createdAt).toLocaleString([], {month: 'short', day: 'numeric', hour: '2-digit', minute: '2-digit', hour12: false})}`;
  const id = (runs.find(run => run.id === wanted) ?? runs.at(-1))?.id;
  setOptions($('runs'), runs.toReversed().map(run => [run.id, label(run)]), id);
  $('welcome').hidden = Boolean(id);
  for (const part of ['main', 'runs', 'status', 'toggle', 'finish', 'evidence', 'audit', 'edit-run']) $(part).hidden = !id;
  if (!id) closeRun();
  if (id && id !== view?.run.id) await open(id);
}

function closeRun() {
  view?.stop();
  view = undefined;
  $('offline').hidden = true;
}

async function open(id) {
  const {run, approvals, cursor} = await api('GET', 'runs/' + id);
  const {events, page} = await api('GET', `runs/${id}/events?limit=${pageSize}&before=${cursor}`);
  view?.stop();
  view = {run, approvals, events, earlier: page.nextCursor, labels: new Map()};
  view.stop = follow(id, cursor, onEvent, online => $('offline').hidden = online);
  history.replaceState(null, '', '?run=' + id);
  draw();
  drawFeed();
}

function onEvent(event) {
  const scroll = $('scroll'), atEnd = scroll.scrollHeight - scroll.scrollTop - scroll.clientHeight < 60;
  if (event.type === 'node.patch' && event.patch.label) view.labels.set(event.nodeId, event.patch.label);
  view.events.push(event);
  view.feed.add(event);
  if (atEnd) scroll.scrollTop = scroll.scrollHeight;
  if (changesState.test(event.type)) refresh();
}

let refreshing = false, stale = false;

/** Fetches the run again, one request at a time. */
async function refresh() {
  stale = true;
  if (refreshing) return;
  refreshing = true;
  while (stale && view) {
    stale = false;
    const asked = view, answer = await api('GET', runPath()).catch(() => null);
    if (answer && view && asked === view) {
      Object.assign(view, {run: answer.run, approvals: answer.approvals});
      draw();
    }
    await new Promise(resolve => setTimeout(resolve, 80));
  }
  refreshing = false;
}

function draw() {
  const {run, approvals} = view, nodes = Object.values(run.nodes);
  if (view.selected && !run.nodes[view.selected]) return select(view.selected);
  document.title = (approvals.length ? `(${approvals.length}) ` : '') + 'Agent runs';
  Object.assign($('status'), {className: 'pill ' + run.status, textContent: run.status});
  $('toggle').textContent = run.status === 'running' ? 'Pause' : 'Resume';
  $('toggle').classList.toggle('primary', run.status === 'paused');
  $('finish').disabled = run.status === 'completed';
  $('halt').hidden = !run.statusReason;
  $('halt').replaceChildren(el('b', {}, 'Paused: '), run.statusReason + '.');
  $('mode').value = run.mode;
  $('global-mode').value = run.globalMode;
  Object.assign($('facts'), {textContent: `${run.usage.totalTokens.toLocaleString()} tokens`, title: run.cwd});
  $('add-edge').disabled = nodes.length < 2;
  $('edit-edges').disabled = !Object.keys(run.edges).length;
  const leadFirst = (a, b) => (b.roleTemplate === 'orchestrator') - (a.roleTemplate === 'orchestrator') || a.label.localeCompare(b.label);
  setOptions($('chat').nodeId, nodes.sort(leadFirst).map(node => [node.id, node.label]));
  for (const control of $('chat').elements) control.disabled = !nodes.length;
  drawApprovals(run.id, approvals, nameOf);
  drawGraph(run, view.selected, select);
  drawHeading(run.nodes[view.selected]);
}

function drawHeading(node) {
  $('title').textContent = node?.label ?? 'All activity';
  $('subtitle').textContent = node ? describe(node) : 'Choose an agent to see its work alone.';
  const control = (label, route) => el('button.small', {onclick: attempt(() => api('POST', `${runPath()}/nodes/${node.id}/${route}`))}, label);
  const state = node && `${node.id} ${node.status === 'running'} ${node.connection.status === 'disconnected'}`;
  if ($('node-actions').dataset.state === String(state)) return;
  $('node-actions').dataset.state = state;
  $('node-actions').replaceChildren(...!node ? [] : [
    node.status === 'running' ? control('Interrupt', 'interrupt') : control('Reset', 'reset'),
    node.connection.status === 'disconnected' ? control('Start', 'start') : control('Stop', 'stop'),
    el('button.small', {id: 'edit-node', onclick: attempt(async () => editNode(view.run, node.id, await providers()))}, 'Edit'),
    el('button.small', {onclick: () => select(node.id)}, 'Show all'),
  ]);
}

function describe({provider, capabilities: can, permissions}) {
  const rights = can.delegateOnly ? [] : [can.writeCode && 'code', can.writeDocs && 'docs', can.runCommands && 'commands'].filter(Boolean);
  return [provider, permissions.cliPermissionsMode === 'gated' && 'gated', rights.join(', ') || 'read only'].filter(Boolean).join(' · ');
}

function select(id) {
  view.selected = id === view.selected ? undefined : id;
  if (view.selected) $('chat').nodeId.value = id;
  draw();
  drawFeed();
}

function drawFeed() {
  view.feed = new Feed($('feed'), {only: view.selected, nameOf, openArtifact: attemptOn(openArtifact)});
  for (const event of view.events) view.feed.add(event);
  $('earlier').hidden = !view.earlier;
  $('scroll').scrollTop = $('scroll').scrollHeight;
}

const attemptOn = work => value => attempt(() => work(value))();

async function openArtifact({id, name}) {
  const {content} = await api('GET', `${runPath()}/artifacts/${id}`);
  showDialog(name, el('pre.file', {tabIndex: 0}, content));
}

async function showEarlier() {
  const asked = view, {events, page} = await api('GET', `${runPath()}/events?limit=${pageSize}&before=${view.earlier}`);
  if (asked !== view) return;
  const fromEnd = $('scroll').scrollHeight - $('scroll').scrollTop;
  Object.assign(view, {events: [...events, ...view.events], earlier: page.nextCursor});
  drawFeed();
  $('scroll').scrollTop = $('scroll').scrollHeight - fromEnd;
}

async function downloadEvidence() {
  const response = await client.request('GET', runPath() + '/pack');
  download(await response.blob(), `run_${view.run.id}.zip`);
}

/** The tab is opened before the request, while the click still allows it. */
async function openAudit() {
  const tab = window.open();
  if (!tab) throw new Error('The browser blocked the new tab.');
  try {
    tab.location = URL.createObjectURL(await (await client.request('GET', runPath() + '/audit')).blob());
  } catch (error) {
    tab.close();
    throw error;
  }
}

$('login').onsubmit = attempt(() => { client.setToken($('login').token.value.trim()); return start(); });
$('runs').onchange = attempt(() => open($('runs').value));
$('toggle').onclick = attempt(() => patchRun({status: view.run.status === 'running' ? 'paused' : 'running'}));
$('finish').onclick = () => showDialog('Complete this run?',
  el('p', {}, 'Its agents stop, calls that wait are denied, and the run is sealed into a signed pack.'), 'Complete', () => patchRun({status: 'completed'}));
$('mode').onchange = attempt(() => patchRun({mode: $('mode').value}));
$('global-mode').onchange = attempt(() => patchRun({globalMode: $('global-mode').value}));
$('evidence').onclick = attempt(downloadEvidence);
$('earlier').onclick = attempt(showEarlier);
$('new-run').onclick = () => newRun(listRuns);
$('audit').onclick = attempt(openAudit);
$('edit-run').onclick = () => editRun(view.run, () => listRuns());
$('edit-edges').onclick = () => listEdges(view.run);
$('add-node').onclick = attempt(async () => addNode(view.run, await providers()));
$('add-edge').onclick = () => addEdge(view.run);
$('chat').onsubmit = attempt(async () => {
  await api('POST', runPath() + '/chat', Object.fromEntries(new FormData($('chat'))));
  $('chat').content.value = '';
});
$('chat').content.onkeydown = event => {
  if (event.key !== 'Enter' || event.shiftKey || event.isComposing) return;
  event.preventDefault();
  $('chat').requestSubmit();
};
window.onhashchange = attempt(() => client.takeTokenFromLink() && start());
new ResizeObserver(() => view && drawEdges(view.run)).observe($('layers'));
setInterval(() => info && !document.hidden && listRuns().catch(() => {}), 5000);

client.takeTokenFromLink();
attempt(start)();
