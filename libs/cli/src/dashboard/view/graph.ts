import { type EdgeLabel, Graph, layout, type NodeLabel } from '@dagrejs/dagre';
import type { Snapshot } from '../mesh-watch.ts';
import { readinessOf } from '../survey.ts';
import type { Edge } from '../traffic.ts';
import { html, type Markup } from './html.ts';
import { table } from './table.ts';

/** Beyond this a drawing is a tangle, and slow to lay out. */
const MAX_DRAWN = { services: 40, edges: 80 };
const NODE = { width: 150, height: 56 };
const LABEL = { width: 190, height: 40 };
const NAME_LENGTH = 17;
const TONES = ['idle', 'good', 'bad'];

/** The services and the calls between them: as a drawing, or as a table if they are many. */
export function graphOf(snapshot: Snapshot): Markup {
  const { topology, edges } = snapshot;
  const names = [...new Set([...topology.services.keys(), ...edges.flatMap(({ caller, callee }) => [caller, callee])])];
  if (names.length > MAX_DRAWN.services || edges.length > MAX_DRAWN.edges) return edgeTable(edges);

  // dagre keys plain objects by a node's name, so it is given numbers and never a peer's text.
  const idOf = (name: string) => String(names.indexOf(name));
  const graph = new Graph();
  graph.setGraph({ rankdir: 'LR', ranksep: 70, nodesep: 26, edgesep: 22, marginx: 8, marginy: 8 });
  const nodes = names.map((name) => ({ name, box: { ...NODE } as NodeLabel }));
  const lines = edges.map((edge) => ({ edge, line: { ...LABEL, labelpos: 'c' } as EdgeLabel }));
  for (const { name, box } of nodes) graph.setNode(idOf(name), box);
  for (const { edge, line } of lines) graph.setEdge(idOf(edge.caller), idOf(edge.callee), line);
  layout(graph);

  const { width = 0, height = 0 } = graph.graph();
  return html`<svg width="${width}" viewBox="0 0 ${width} ${height}" role="group" aria-label="Service graph">
    ${TONES.map((tone) => html`<marker id="${tone}" class="${tone}" viewBox="0 0 10 10" refX="10" refY="5" markerWidth="10" markerHeight="10" markerUnits="userSpaceOnUse" orient="auto"><path d="M0 0 10 5 0 10z" /></marker>`)}
    ${lines.map(({ edge, line }) => edgeOf(edge, line))} ${nodes.map(({ name, box }) => nodeOf(name, box, snapshot))}
  </svg>`;
}

function nodeOf(name: string, { x = 0, y = 0 }: NodeLabel, snapshot: Snapshot): Markup {
  const [tone, state] = stateOf(name, snapshot);
  return html`<g class="node ${tone}" transform="translate(${x} ${y})">
    <title>${snapshot.topology.services.get(name)?.id ?? name}</title>
    <rect x="${-NODE.width / 2}" y="${-NODE.height / 2}" width="${NODE.width}" height="${NODE.height}" rx="10" />
    <text class="name" y="-3">${name.length > NAME_LENGTH ? `…${name.slice(1 - NAME_LENGTH)}` : name}</text>
    <text class="toned" y="16">${state}</text>
  </g>`;
}

function stateOf(name: string, { topology, replicas, ifNoReplica }: Snapshot): [tone: string, state: string] {
  const service = topology.services.get(name);
  if (!service) return ['idle', 'not in mesh.yaml'];
  const { ready, of } = readinessOf(replicas.filter((replica) => replica.service === name));
  if (of === 0) return ['idle', service.admin.length > 0 ? ifNoReplica : 'no admin port'];
  const audit = service.mode === 'audit' ? ' · audit' : '';
  return [ready === of ? 'good' : 'bad', `${ready} of ${of} ready${audit}`];
}

function edgeOf(edge: Edge, { points = [], x = 0, y = 0 }: EdgeLabel): Markup {
  const { caller, callee, rules } = edge;
  const [tone, latency] = [toneOf(edge), latencyOf(edge)];
  const width = Math.min(LABEL.width + 30, 20 + 6.4 * Math.max(trafficOf(edge).length, latency.length));
  const height = latency ? LABEL.height : LABEL.height / 2;
  return html`<g class="edge ${tone} ${rules.length === 0 && 'unlisted'}" aria-label="${caller} to ${callee}">
    <title>${rules.join('\n') || 'No rule allows this.'}</title>
    <path d="${curveThrough(points)}" marker-end="url(#${tone})" />
    <rect x="${x - width / 2}" y="${y - height / 2}" width="${width}" height="${height}" rx="6" />
    <text class="toned" x="${x}" y="${latency ? y - 3 : y + 4}">${trafficOf(edge)}</text>
    <text x="${x}" y="${y + 13}">${latency}</text>
  </g>`;
}

/** Level at every point, so that a line passes straight through its label. */
function curveThrough(points: readonly { x: number; y: number }[]): string {
  return points
    .map(({ x, y }, at) => {
      const from = points[at - 1];
      return from ? `C${(from.x + x) / 2} ${from.y} ${(from.x + x) / 2} ${y} ${x} ${y}` : `M${x} ${y}`;
    })
    .join('');
}

function edgeTable(edges: readonly Edge[]): Markup {
  const rows = edges
    .toSorted((one, other) => other.failed + other.denied - one.failed - one.denied || other.perSecond - one.perSecond)
    .map(
      (edge) =>
        html`<tr class="${toneOf(edge)}">
          <td>${edge.caller}</td>
          <td>${edge.callee}</td>
          <td class="toned">${trafficOf(edge)}</td>
          <td>${latencyOf(edge)}</td>
        </tr>`,
    );
  return table(['Caller', 'Callee', 'Traffic', 'Latency'], rows, 'No service may call another.');
}

function toneOf({ perSecond, failed, denied, isConnected }: Edge): string {
  if (failed + denied > 0) return 'bad';
  return perSecond > 0 || isConnected ? 'good' : 'idle';
}

function trafficOf({ perSecond, failed, denied, limited, isConnected }: Edge): string {
  if (perSecond === 0) return isConnected ? 'connected' : 'idle';
  const rate = `${Number(perSecond.toFixed(perSecond >= 10 ? 0 : perSecond >= 1 ? 1 : 2))}/s`;
  return [
    rate,
    failed > 0 && `${failed} failed`,
    denied > 0 && `${denied} denied`,
    limited > 0 && `${limited} limited`,
    failed + denied + limited === 0 && 'no errors',
  ]
    .filter(Boolean)
    .join(' · ');
}

function latencyOf({ latency }: Edge): string {
  const bound = (seconds: number) =>
    seconds === Infinity ? '> 15 s' : seconds < 1 ? `≤ ${seconds * 1000} ms` : `≤ ${seconds} s`;
  return latency ? `p50 ${bound(latency.p50)} · p99 ${bound(latency.p99)}` : '';
}
