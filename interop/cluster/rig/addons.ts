import { Resolver } from 'node:dns/promises';
import { chmodSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { apply, kubectl, patiently } from '../fixtures/kubectl.ts';
import { startDaemon } from './daemon.ts';
import { CONTEXT, NODE, OUTSIDE_DNS, STATE } from './layout.ts';

const COREFILE = `
cluster.local {
  bind ${NODE.address}
  errors
  kubernetes cluster.local {
    kubeconfig admin.conf ${CONTEXT}
    ttl 30
  }
  cache 30
  loadbalance
}
${OUTSIDE_DNS.zone} {
  bind ${NODE.address}
  forward . ${OUTSIDE_DNS.address}
}
. {
  bind ${NODE.address}
  template ANY ANY {
    rcode NXDOMAIN
  }
}
`;

/** CoreDNS, with the lifetimes that kubeadm gives it. */
export async function startDns() {
  writeFileSync(join(STATE, 'Corefile'), COREFILE);
  startDaemon('coredns', { conf: 'Corefile' });
  const resolver = new Resolver({ timeout: 1000, tries: 1 });
  resolver.setServers([NODE.address]);
  await patiently(() => resolver.resolveSoa('cluster.local'));
}

export async function startCertManager() {
  await kubectl(['create', `--filename=${process.env.CERT_MANAGER_CRDS}`]);
  await patiently(() => kubectl(['wait', '--for=condition=Established', 'customresourcedefinitions', '--all']));
  startDaemon('cert-manager', {}, join(process.env.GO_PROGRAMS, 'cert-manager'));
}

/** For two StatefulSets, as kind's provisioner makes them: root's folders, which anyone may write. */
export async function makeVolumes() {
  const volumes = ['volume-1', 'volume-2'].map((name) => {
    const path = join(STATE, name);
    mkdirSync(path);
    chmodSync(path, 0o777);
    const spec = { capacity: { storage: '1Gi' }, accessModes: ['ReadWriteOnce'], hostPath: { path } };
    return { apiVersion: 'v1', kind: 'PersistentVolume', metadata: { name }, spec };
  });
  await apply(volumes);
}
