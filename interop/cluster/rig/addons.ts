import { chmodSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { apply, kubectl } from '../fixtures/kubectl.ts';
import { DNS_IMAGE } from './images.ts';
import { OUTSIDE_DNS, SERVICES, STATE } from './layout.ts';

const COREFILE = `
cluster.local in-addr.arpa {
  errors
  kubernetes cluster.local in-addr.arpa {
    ttl 30
  }
  cache 30
  loadbalance
  ready
}
${OUTSIDE_DNS.zone} {
  forward . ${OUTSIDE_DNS.address}
}
. {
  template ANY ANY {
    rcode NXDOMAIN
  }
}
`;

/** CoreDNS, where the generated NetworkPolicies expect it, and volumes for two StatefulSets. */
export async function installAddons() {
  await apply([...coreDns(), ...volumes(2)]);
  await kubectl(['--namespace=kube-system', 'rollout', 'status', 'deployment/coredns', '--timeout=3m']);
}

function coreDns() {
  const metadata = { name: 'coredns', namespace: 'kube-system' };
  const labels = { 'k8s-app': 'kube-dns' };
  const rbac = 'rbac.authorization.k8s.io';
  const resources = ['namespaces', 'services', 'endpoints', 'endpointslices', 'pods'];
  const container = {
    name: 'coredns',
    image: DNS_IMAGE,
    args: ['-conf', '/etc/coredns/Corefile'],
    resources: { requests: { cpu: '100m' } },
    readinessProbe: { httpGet: { path: '/ready', port: 8181 }, periodSeconds: 1, failureThreshold: 60 },
    volumeMounts: [{ name: 'settings', mountPath: '/etc/coredns' }],
  };
  const pod = {
    serviceAccountName: 'coredns',
    containers: [container],
    volumes: [{ name: 'settings', configMap: { name: 'coredns' } }],
  };
  const ports = ['UDP', 'TCP'].map((protocol) => ({ name: protocol.toLowerCase(), protocol, port: 53 }));
  return [
    { apiVersion: 'v1', kind: 'ServiceAccount', metadata },
    { apiVersion: 'v1', kind: 'ConfigMap', metadata, data: { Corefile: COREFILE } },
    { apiVersion: 'v1', kind: 'Service', metadata, spec: { clusterIP: SERVICES.dns, selector: labels, ports } },
    {
      apiVersion: `${rbac}/v1`,
      kind: 'ClusterRole',
      metadata: { name: 'coredns' },
      rules: [{ apiGroups: ['', 'discovery.k8s.io'], resources, verbs: ['list', 'watch'] }],
    },
    {
      apiVersion: `${rbac}/v1`,
      kind: 'ClusterRoleBinding',
      metadata: { name: 'coredns' },
      roleRef: { apiGroup: rbac, kind: 'ClusterRole', name: 'coredns' },
      subjects: [{ kind: 'ServiceAccount', ...metadata }],
    },
    {
      apiVersion: 'apps/v1',
      kind: 'Deployment',
      metadata,
      spec: { selector: { matchLabels: labels }, template: { metadata: { labels }, spec: pod } },
    },
  ];
}

/** As kind's provisioner makes them: root's folders, which anyone may write. */
function volumes(count) {
  return Array.from({ length: count }, (_, index) => {
    const name = `volume-${index}`;
    const path = join(STATE, name);
    mkdirSync(path);
    chmodSync(path, 0o777);
    const spec = { capacity: { storage: '1Gi' }, accessModes: ['ReadWriteOnce'], hostPath: { path } };
    return { apiVersion: 'v1', kind: 'PersistentVolume', metadata: { name }, spec };
  });
}
