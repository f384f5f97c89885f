import { connect, createServer } from 'node:net';
import { watch } from './api.ts';

/**
 * What kube-proxy does for a node port, which kind maps to loopback, and for a load balancer's address, which has to
 * be one of this machine's. Each connection goes to the next ready endpoint. Cluster IPs lead nowhere.
 */
export function startServiceProxy() {
  const slices = watch('/apis/discovery.k8s.io/v1/endpointslices');
  const listeners = new Map();
  let turn = 0;

  function forward(client, { metadata }, portName) {
    const targets = [...slices.values()]
      .filter((slice) => slice.metadata.ownerReferences?.[0].uid === metadata.uid)
      .flatMap(({ endpoints, ports }) =>
        (endpoints ?? [])
          .filter(({ conditions }) => conditions.ready)
          .map(({ addresses: [host] }) => ({ host, port: ports.find(({ name }) => name === portName).port })),
      );
    if (targets.length === 0) return void client.resetAndDestroy();
    const upstream = connect({ ...targets[turn++ % targets.length], allowHalfOpen: true, noDelay: true });
    upstream.on('error', () => client.destroy());
    client.on('error', () => upstream.destroy());
    client.pipe(upstream).pipe(client);
  }

  const services = watch('/api/v1/services', (service) => {
    const { uid } = service.metadata;
    for (const listener of listeners.get(uid) ?? []) listener.close();
    const opened = (services.has(uid) ? doorsOf(service) : []).map(({ name, ...address }) =>
      createServer({ allowHalfOpen: true, noDelay: true }, (client) => forward(client, service, name)).listen(address),
    );
    listeners.set(uid, opened);
  });
}

const doorsOf = ({ spec, status }) =>
  (spec.ports ?? []).flatMap(({ name = '', port, nodePort }) => [
    ...(spec.type === 'NodePort' ? [{ name, host: '127.0.0.1', port: nodePort }] : []),
    ...(status.loadBalancer.ingress ?? []).map(({ ip }) => ({ name, host: ip, port })),
  ]);
