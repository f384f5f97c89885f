import { inRounds } from '../harness/rounds.ts';
import type { Contest } from './comparison.ts';
import { type Round, roundOf, warmPair } from './pair.ts';

const cpu = (rounds: Round[]) => rounds.map(({ cpuPerCall }) => cpuPerCall);
const latency = (rounds: Round[]) => rounds.map(({ p50 }) => p50 * 1000);

export const grpc: Contest = async (rounds) => {
  const mesh = await warmPair('grpc-mesh');
  const grpcJs = await warmPair('grpc-static');
  const bare = await warmPair('grpc-bare');
  const go = await warmPair('grpc-go');
  const busy = await inRounds(rounds, {
    mesh: () => roundOf(mesh, 64),
    grpcJs: () => roundOf(grpcJs, 64),
    bare: () => roundOf(bare, 64),
    go: () => roundOf(go, 64),
  });

  const sidecars = await warmPair('grpc-plain', 'h2');
  const tunnels = await warmPair('grpc-plain', 'tcp');
  const single = await inRounds(rounds, {
    mesh: () => roundOf(mesh, 1),
    sidecars: () => roundOf(sidecars, 1),
    tunnels: () => roundOf(tunnels, 1),
    grpcJs: () => roundOf(grpcJs, 1),
    bare: () => roundOf(bare, 1),
    go: () => roundOf(go, 1),
  });

  const perCall = { work: 'gRPC unary, 64 in flight, CPU per call', unit: 'µs', ours: cpu(busy.mesh) };
  const alone = { work: 'gRPC unary, 1 in flight, median latency', unit: 'µs', ours: latency(single.mesh) };
  return [
    { ...perCall, against: 'grpc-js, static mutual TLS', theirs: cpu(busy.grpcJs), target: ['at most', 0.85] },
    { ...perCall, against: 'bare node:http2', theirs: cpu(busy.bare) },
    { ...perCall, against: 'grpc-go with go-spiffe', theirs: cpu(busy.go) },
    { ...alone, against: 'grpc-js, two HAProxy sidecars', theirs: latency(single.sidecars), target: ['at most', 0.55] },
    { ...alone, against: 'the same, in TCP mode', theirs: latency(single.tunnels) },
    { ...alone, against: 'grpc-js, static mutual TLS', theirs: latency(single.grpcJs) },
    { ...alone, against: 'bare node:http2', theirs: latency(single.bare) },
    { ...alone, against: 'grpc-go with go-spiffe', theirs: latency(single.go) },
  ];
};
