import {$, el, pill, svg} from './shared/dom.js';

const isLead = node => node.roleTemplate.trim().toLowerCase() === 'orchestrator';

/** Puts each node in the row of its distance from an orchestrator. */
function rowsOf(run) {
  const nodes = Object.values(run.nodes).sort((a, b) => a.label.localeCompare(b.label) || a.id.localeCompare(b.id));
  const edges = Object.values(run.edges);
  const near = (a, b) => b.spawnedBy?.at(-1) === a.id ||
    edges.some(e => e.from === a.id && e.to === b.id || e.from === b.id && e.to === a.id);
  const rows = [];
  for (let left = nodes; left.length;) {
    const choices = [
      left.filter(node => rows.at(-1)?.some(above => near(above, node))),
      left.filter(isLead),
      left.filter(node => !edges.some(e => e.to === node.id)),
      left.slice(0, 1),
    ];
    const row = choices.find(choice => choice.length);
    rows.push(row);
    left = left.filter(node => !row.includes(node));
  }
  return rows;
}

function nodePill(node) {
  if (node.status === 'blocked') return node.summary === 'stalled' ? pill('failed', 'stalled') : pill('paused', 'waiting');
  return node.status === 'idle' && node.connection.status === 'disconnected' ? pill('idle', 'offline') : pill(node.status);
}

const cards = new Map();

/**
 * @param {import('./api.js').Run} run
 * @param {string | undefined} selected
 * @param {(nodeId: string) => void} select
 */
export function drawGraph(run, selected, select) {
  for (const id of cards.keys()) if (!run.nodes[id]) cards.delete(id);
  for (const node of Object.values(run.nodes)) {
    if (!cards.has(node.id)) cards.set(node.id, el('button.node', {onclick: () => select(node.id)}));
    const card = cards.get(node.id);
    card.dataset.status = node.status;
    card.ariaPressed = node.id === selected;
    card.replaceChildren(
      el('span.name', {}, el('b', {title: node.label}, node.label), nodePill(node)),
      el('span.role', {}, node.roleTemplate, node.inboxCount > 0 && ` · ${node.inboxCount} queued`),
      el('span.summary', {title: node.summary}, node.summary));
  }
  const rows = rowsOf(run), shape = JSON.stringify(rows.map(row => row.map(node => node.id)));
  if ($('layers').dataset.shape !== shape) { // moving a card would take the focus from it
    $('layers').dataset.shape = shape;
    $('layers').replaceChildren(...rows.map(row => el('div.layer', {}, row.map(node => cards.get(node.id)))));
    if (!rows.length) $('layers').append(el('p.empty', {}, 'This run has no agents yet.'));
  }
  drawEdges(run);
}

/** Returns the point at which the line from a card's middle towards another point leaves the card. */
function border(card, towards) {
  const dx = towards.x - card.x, dy = towards.y - card.y;
  const share = Math.min((card.width / 2 + 5) / Math.abs(dx), (card.height / 2 + 5) / Math.abs(dy));
  return {x: card.x + dx * share, y: card.y + dy * share};
}

/** @param {import('./api.js').Run} run */
export function drawEdges(run) {
  const place = id => {
    const {offsetLeft, offsetTop, offsetWidth: width, offsetHeight: height} = cards.get(id);
    return {x: offsetLeft + width / 2, y: offsetTop + height / 2, width, height};
  };
  const arrow = svg('marker', {id: 'arrow', viewBox: '0 0 10 10', refX: 8, refY: 5, markerWidth: 6, markerHeight: 6, orient: 'auto-start-reverse'},
    svg('path', {d: 'M0 0 10 5 0 10z'}));
  const drawn = Object.values(run.edges).filter(e => e.from !== e.to).flatMap(edge => {
    const from = place(edge.from), to = place(edge.to), a = border(from, to), b = border(to, from);
    const line = svg('line', {x1: a.x, y1: a.y, x2: b.x, y2: b.y, 'data-type': edge.type, 'marker-end': 'url(#arrow)'});
    if (edge.bidirectional) line.setAttribute('marker-start', 'url(#arrow)');
    const roomy = Math.hypot(a.x - b.x, a.y - b.y) > 48;
    return roomy ? [line, svg('text', {x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 + (a.y === b.y ? -8 : 4)}, edge.label.slice(0, 16))] : [line];
  });
  $('edges').replaceChildren(arrow, ...drawn);
}
