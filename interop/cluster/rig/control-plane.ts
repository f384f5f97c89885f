import { execFileSync } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { kubectl, patiently } from '../fixtures/kubectl.ts';
import { startDaemon } from './daemon.ts';
import { API, CONTEXT, NODE, STATE } from './layout.ts';

/** Pod certificates and ClusterTrustBundles are off by default in 1.34. */
const GATES = { ClusterTrustBundle: true, ClusterTrustBundleProjection: true, PodCertificateRequest: true };

/** etcd, the API server, the controllers and the scheduler. It also writes admin.conf, and the node's credentials. */
export async function startControlPlane() {
  makeCredentials();
  const etcd = 'http://127.0.0.1:2379';
  const gates = Object.keys(GATES).map((gate) => `${gate}=true`);
  startDaemon('etcd', { 'data-dir': 'etcd', 'listen-client-urls': etcd, 'advertise-client-urls': etcd });
  startDaemon('kube-apiserver', {
    'etcd-servers': etcd,
    'advertise-address': NODE.address,
    'service-cluster-ip-range': '10.96.0.0/16',
    'authorization-mode': 'Node,RBAC',
    'enable-admission-plugins': 'NodeRestriction',
    // The node sends no heartbeat, so nothing may wait for one: see also `controllers` below.
    'disable-admission-plugins': 'TaintNodesByCondition',
    'client-ca-file': 'ca.crt',
    'tls-cert-file': 'admin.crt',
    'tls-private-key-file': 'admin.key',
    'kubelet-client-certificate': 'admin.crt',
    'kubelet-client-key': 'admin.key',
    'kubelet-preferred-address-types': 'InternalIP',
    'service-account-issuer': 'https://kubernetes.default.svc',
    'service-account-key-file': 'tokens.key',
    'service-account-signing-key-file': 'tokens.key',
    // Streamed lists need a later etcd.
    'feature-gates': [...gates, 'WatchList=false'],
    'runtime-config': 'certificates.k8s.io/v1alpha1=true,certificates.k8s.io/v1beta1=true',
  });
  await patiently(() => kubectl(['get', '--raw=/readyz']));

  const alone = { kubeconfig: 'admin.conf', 'leader-elect': false, 'secure-port': 0, 'feature-gates': gates };
  startDaemon('kube-scheduler', alone);
  startDaemon('kube-controller-manager', {
    ...alone,
    controllers: '*,-node-lifecycle-controller',
    'root-ca-file': 'ca.crt',
    'service-account-private-key-file': 'tokens.key',
    'flex-volume-plugin-dir': join(STATE, 'plugins'),
  });
}

function makeCredentials() {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  writeFileSync(join(STATE, 'tokens.key'), privateKey.export({ type: 'sec1', format: 'pem' }));
  certify('ca', '/CN=cluster');
  const names = ['127.0.0.1', NODE.address].map((address) => `IP:${address}`).join();
  const leaf = `-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=${names}`.split(' ');
  certify('admin', '/O=system:masters/CN=admin', leaf);
  certify('node', `/O=system:nodes/CN=system:node:${NODE.name}`, leaf);
  writeFileSync(join(STATE, 'admin.conf'), JSON.stringify(kubeconfigOf('admin')));
}

function certify(name, subject, more = []) {
  const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -keyout ${name}.key -out ${name}.crt`;
  execFileSync('openssl', [...request.split(' '), '-subj', subject, ...more], { cwd: STATE, stdio: 'pipe' });
}

function kubeconfigOf(name) {
  const cluster = { server: API, 'certificate-authority': join(STATE, 'ca.crt') };
  const user = { 'client-certificate': join(STATE, `${name}.crt`), 'client-key': join(STATE, `${name}.key`) };
  return {
    apiVersion: 'v1',
    kind: 'Config',
    clusters: [{ name: 'test', cluster }],
    users: [{ name, user }],
    contexts: [{ name: CONTEXT, context: { cluster: 'test', user: name } }],
    'current-context': CONTEXT,
  };
}
