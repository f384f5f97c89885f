import { describeTime } from '@handfast/base';
import { type CheckReport, type Edge, type EdgeReport, edgesOf, type Finding, lint, ranked } from '@handfast/probe';
import type { ClusterLook } from './cluster-watch.ts';
import { findingsIn, found, type PodFinding } from './pod-findings.ts';
import { hasRecord, isLeaving, type PodSighting } from './pod-sighting.ts';

/** `check`, from what the pods say. No key is at hand, so an edge is known to connect only while it is in use. */
export function checkCluster(look: ClusterLook, now: number): CheckReport & { readonly findings: PodFinding[] } {
  const { topology } = look;
  const staying = look.pods.filter((pod) => !isLeaving(pod));
  const podsOf = (name: string | undefined) => staying.filter(({ service }) => service === name);
  const ofPods = findingsIn(look, now);

  const edges = edgesOf(topology).map((edge) => judge(edge, podsOf(edge.caller), podsOf(edge.service.name)));
  const findings = ranked([
    ...lint(topology),
    ...ofPods,
    ...disagreementAmong(staying),
    ...edges.flatMap(({ cause }) => cause ?? []),
  ]);
  const answering = [...topology.services.values()].filter(({ name }) => podsOf(name).some(({ answer }) => answer));
  return {
    ok: findings.every(({ severity }) => severity !== 'error'),
    identities: answering.map(({ name, id }) => {
      const answers = podsOf(name).flatMap(({ answer }) => answer ?? []);
      const ends = answers.flatMap(({ validity }) => validity?.notAfter ?? []);
      const ok = !answers.some(({ faults }) => faults.some(({ code }) => /^(CERT_|PEER_DENIED)/.test(code)));
      return { service: name, id, ok, notAfter: ends.length > 0 ? describeTime(Math.min(...ends)) : undefined };
    }),
    elsewhere: [],
    edges: edges.map(({ report }) => report),
    findings,
  };
}

function judge(edge: Edge, callers: readonly PodSighting[], callees: readonly PodSighting[]) {
  const { callerId, caller = callerId, service, port: protocol } = edge;
  const isServed = callees.some(({ state }) => state === 'ready' || state === 'unasked');
  const unserved = found(
    'NOT_SERVING',
    `${caller} calls ${service.name}, which has no ready pod`,
    'Mend or start one.',
  );
  const cause =
    (callers.length > 0 && !isServed ? unserved : undefined) ??
    distrust(callers, callees) ??
    distrust(callees, callers);
  const isConnected =
    callers.some((pod) => hasPeer(pod, { id: service.id, protocol, direction: 'outbound' })) ||
    callees.some((pod) => hasPeer(pod, { id: callerId, protocol, direction: 'inbound' }));
  const state = cause ? 'fails' : isConnected ? 'connects' : 'untried';
  const report: EdgeReport = { caller, service: service.name, protocol, state, addresses: 0, code: cause?.code };
  return { report, cause };
}

function hasPeer({ answer }: PodSighting, wanted: Record<string, string>): boolean {
  return hasRecord(answer?.status.fields['peers'], (peer) =>
    Object.entries(wanted).every(([key, value]) => peer[key] === value),
  );
}

const SAME_ROOTS = 'If no root rotation is under way, give every pod the same ca.crt, and run `handfast k8s sync`.';

function distrust(judges: readonly PodSighting[], peers: readonly PodSighting[]): Finding | undefined {
  for (const judge of judges) {
    const stranger = peers.find(({ answer }) => answer && judge.answer?.roots.includes(answer.issuerRoot) === false);
    if (stranger) return found('UNKNOWN_CA', `Pod ${judge.name} lacks the root of pod ${stranger.name}`, SAME_ROOTS);
  }
  return undefined;
}

function disagreementAmong(pods: readonly PodSighting[]): Finding[] {
  const answering = pods.filter(({ answer }) => answer);
  const rootsOf = (pod: PodSighting | undefined) => pod?.answer?.roots.toSorted().join();
  const odd = answering.find((pod) => rootsOf(pod) !== rootsOf(answering[0]));
  if (!odd) return [];
  return [
    found('ROOTS_DIFFER', `Pods ${answering[0]?.name} and ${odd.name} trust different roots`, SAME_ROOTS, 'warning'),
  ];
}
