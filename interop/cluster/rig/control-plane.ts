import { execFileSync } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { kubectl, patiently } from '../fixtures/kubectl.ts';
import { startDaemon } from './daemon.ts';
import { CONTEXT, NODE, SERVICES, STATE } from './layout.ts';

/** Pod certificates and ClusterTrustBundles are off by default in 1.34. */
export const GATES = { ClusterTrustBundle: true, ClusterTrustBundleProjection: true, PodCertificateRequest: true };

/** etcd, the API server, the controllers, the scheduler and cert-manager. It also writes admin.conf and kubelet.conf. */
export async function startControlPlane() {
  makeCredentials();
  const etcd = 'http://127.0.0.1:2379';
  const gates = Object.keys(GATES).map((gate) => `${gate}=true`);
  startDaemon('etcd', { 'data-dir': 'etcd', 'listen-client-urls': etcd, 'advertise-client-urls': etcd });
  startDaemon('kube-apiserver', {
    'etcd-servers': etcd,
    'advertise-address': NODE.address,
    'service-cluster-ip-range': SERVICES.range,
    'authorization-mode': 'Node,RBAC',
    'enable-admission-plugins': 'NodeRestriction',
    'client-ca-file': 'ca.crt',
    'tls-cert-file': 'admin.crt',
    'tls-private-key-file': 'admin.key',
    'kubelet-client-certificate': 'admin.crt',
    'kubelet-client-key': 'admin.key',
    'kubelet-preferred-address-types': 'InternalIP',
    'service-account-issuer': 'https://kubernetes.default.svc',
    'service-account-key-file': 'tokens.key',
    'service-account-signing-key-file': 'tokens.key',
    'feature-gates': gates,
    'runtime-config': 'certificates.k8s.io/v1alpha1=true,certificates.k8s.io/v1beta1=true',
  });
  await patiently(() => kubectl(['get', '--raw=/readyz']));

  const alone = { kubeconfig: 'admin.conf', 'leader-elect': false, 'secure-port': 0, 'feature-gates': gates };
  startDaemon('kube-scheduler', alone);
  startDaemon('kube-controller-manager', {
    ...alone,
    'root-ca-file': 'ca.crt',
    'service-account-private-key-file': 'tokens.key',
    'flex-volume-plugin-dir': join(STATE, 'plugins'),
  });
}

export async function startCertManager() {
  await kubectl(['create', `--filename=${process.env.CERT_MANAGER_CRDS}`]);
  await patiently(() => kubectl(['wait', '--for=condition=Established', 'customresourcedefinitions', '--all']));
  startDaemon('cert-manager', {}, process.env.CERT_MANAGER);
}

function makeCredentials() {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  writeFileSync(join(STATE, 'tokens.key'), privateKey.export({ type: 'sec1', format: 'pem' }));
  certify('ca', '/CN=cluster');
  const names = ['127.0.0.1', NODE.address, SERVICES.api].map((address) => `IP:${address}`).join();
  const leaf = `-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=${names}`.split(' ');
  const subjects = { admin: '/O=system:masters/CN=admin', kubelet: `/O=system:nodes/CN=system:node:${NODE.name}` };
  for (const [name, subject] of Object.entries(subjects)) {
    certify(name, subject, leaf);
    writeFileSync(join(STATE, `${name}.conf`), JSON.stringify(kubeconfigOf(name)));
  }
}

function certify(name, subject, more = []) {
  const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -keyout ${name}.key -out ${name}.crt`;
  execFileSync('openssl', [...request.split(' '), '-subj', subject, ...more], { cwd: STATE, stdio: 'pipe' });
}

function kubeconfigOf(name) {
  const cluster = { server: 'https://127.0.0.1:6443', 'certificate-authority': join(STATE, 'ca.crt') };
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
