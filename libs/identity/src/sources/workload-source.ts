import { isIP } from 'node:net';
import { credentials, loadPackageDefinition, Metadata, type ServiceError, status } from '@grpc/grpc-js';
import { fromJSON } from '@grpc/proto-loader';
import { HandfastError, printable, Timer } from '@handfast/base';
import type { Material, Source } from '../snapshot/source.ts';
import type { X509SVIDResponse__Output } from './generated/X509SVIDResponse.ts';
import { descriptor } from './generated/descriptor.ts';
import type { ProtoGrpcType } from './generated/workload.ts';

/** An agent often starts beside the workload, and needs a moment to attest it. */
const FIRST_ANSWER_MS = 10_000;
const MAX_BACKOFF_MS = 2000;

/** An identity streamed from a SPIFFE Workload API. Other SVIDs and federated bundles in the stream are ignored. */
export function workloadSource(endpoint: string, id: string, patienceMs = FIRST_ANSWER_MS): Source {
  const target = targetOf(endpoint);
  const agent = `the Workload API at ${printable(endpoint)}`;
  const fix = `Check that the SPIFFE agent is running, and has an entry for ${id}.`;
  const unavailable = (why: string) =>
    new HandfastError('WORKLOAD_API_UNAVAILABLE', `No identity from ${agent}: ${why}`, fix);
  let latest: Material | HandfastError = unavailable('it has not answered');
  let arrived = () => {};
  const first = new Promise<void>((resolve) => (arrived = resolve));

  function materialIn({ svids, crl }: X509SVIDResponse__Output): Material | HandfastError {
    const svid = svids.find(({ spiffeId }) => spiffeId === id);
    if (svid)
      return {
        certificate: svid.x509Svid,
        key: svid.x509SvidKey,
        bundle: svid.bundle,
        crl: crl.length > 0 ? Buffer.concat(crl) : undefined,
      };
    const offered = printable(svids.map(({ spiffeId }) => spiffeId).join(', ')) || 'no identity';
    return new HandfastError('IDENTITY_MISMATCH', `mesh.yaml expects ${id}, but ${agent} offers ${offered}`, fix);
  }

  function watch(onChange: () => void): () => void {
    const definition = fromJSON(descriptor, { defaults: true });
    const { SpiffeWorkloadAPI } = loadPackageDefinition(definition) as unknown as ProtoGrpcType;
    const patience = new Timer(patienceMs, arrived);
    let stop = () => {};

    function subscribe(failures: number): void {
      // The Workload API has no TLS by design: the agent knows its caller from the socket.
      const client = new SpiffeWorkloadAPI(target, credentials.createInsecure(), {
        'grpc.enable_http_proxy': 0,
        'grpc.use_local_subchannel_pool': 1,
        'grpc.enable_channelz': 0,
      });
      const metadata = new Metadata();
      metadata.set('workload.spiffe.io', 'true');
      const stream = client.FetchX509SVID({}, metadata);
      let stopped = false;
      stop = () => {
        stopped = true;
        stream.cancel();
        client.close();
      };
      stream.on('data', (response: X509SVIDResponse__Output) => {
        failures = 0;
        latest = materialIn(response);
        if (!(latest instanceof HandfastError)) arrived();
        onChange();
      });
      const lost = (why: string) => {
        if (stopped) return;
        stop();
        // An offer of the wrong identity says more than the end of the stream that made it.
        if (!(latest instanceof HandfastError) || failures > 0 || latest.code !== 'IDENTITY_MISMATCH')
          latest = unavailable(why);
        const wait = Math.min(MAX_BACKOFF_MS, 100 * 2 ** failures) * (0.5 + Math.random() / 2);
        const timer = setTimeout(() => subscribe(failures + 1), wait).unref();
        stop = () => clearTimeout(timer);
        onChange();
      };
      stream.on('error', ({ code, details }: ServiceError) =>
        lost(code === status.UNAVAILABLE ? 'it cannot be reached' : printable(details)),
      );
      stream.on('end', () => lost('it ended the stream'));
    }

    subscribe(0);
    void first.then(() => patience.clear());
    return () => {
      arrived();
      stop();
    };
  }

  return {
    origin: {
      certificate: `the certificate from ${agent}`,
      key: `the key from ${agent}`,
      bundle: `the bundle from ${agent}`,
      crl: `the CRL from ${agent}`,
      renew: fix,
      readmit: fix,
    },
    async read() {
      await first;
      if (latest instanceof HandfastError) throw latest;
      return latest;
    },
    watch,
  };
}

function targetOf(endpoint: string): string {
  const [, path] = /^unix:(?:\/\/)?(\/[^?#]+)$/.exec(endpoint) ?? [];
  if (path) return `unix:${path}`;
  const [, host = '', port] = /^tcp:\/\/\[?([\d.a-f:]+?)\]?:(\d{1,5})$/i.exec(endpoint) ?? [];
  if (isIP(host)) return isIP(host) === 6 ? `ipv6:[${host}]:${port}` : `ipv4:${host}:${port}`;
  const problem = `SPIFFE_ENDPOINT_SOCKET is "${printable(endpoint)}", which is not a Workload API address`;
  throw new HandfastError('CONFIG_INVALID', problem, 'Write it as unix:///path/to/agent.sock or tcp://127.0.0.1:8081.');
}
