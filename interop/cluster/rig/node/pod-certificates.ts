// The two projections of certificates.k8s.io. A certificate is asked for once, and never renewed.
import { generateKeyPairSync, sign } from 'node:crypto';
import { NODE } from '../layout.ts';
import { call, pathOf } from './api.ts';

const GROUP = '/apis/certificates.k8s.io';
const requests = new Map();

/** The files of a projected volume that come from these. It throws while a certificate is not issued. */
export async function certificateFiles(pod, { projected }) {
  const files = {};
  for (const { podCertificate, clusterTrustBundle } of projected?.sources ?? []) {
    if (podCertificate) files[podCertificate.credentialBundlePath] = await credentialsFor(pod, podCertificate);
    if (!clusterTrustBundle) continue;
    const { spec } = await call('GET', `${GROUP}/v1beta1/clustertrustbundles/${clusterTrustBundle.name}`);
    files[clusterTrustBundle.path] = spec.trustBundle;
  }
  return files;
}

async function credentialsFor(pod, projection) {
  const { namespace, uid } = pod.metadata;
  const path = `${GROUP}/v1alpha1/namespaces/${namespace}/podcertificaterequests`;
  if (!requests.has(uid)) requests.set(uid, await request(path, pod, projection));
  const { name, privateKey } = requests.get(uid);
  const { status } = await call('GET', `${path}/${name}`);
  if (!status?.certificateChain) throw new Error(`${name} is not issued`);
  return privateKey.export({ type: 'pkcs8', format: 'pem' }) + status.certificateChain;
}

async function request(path, pod, { signerName, keyType, maxExpirationSeconds }) {
  if (keyType !== 'ECDSAP256') throw new Error(`The node makes no ${keyType} key`);
  const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const { serviceAccountName } = pod.spec;
  const account = await call('GET', pathOf(pod, 'serviceaccounts', serviceAccountName));
  const node = await call('GET', `/api/v1/nodes/${NODE.name}`);
  const spec = {
    signerName,
    maxExpirationSeconds,
    podName: pod.metadata.name,
    podUID: pod.metadata.uid,
    serviceAccountName,
    serviceAccountUID: account.metadata.uid,
    nodeName: NODE.name,
    nodeUID: node.metadata.uid,
    pkixPublicKey: publicKey.export({ type: 'spki', format: 'der' }).toString('base64'),
    proofOfPossession: sign('sha256', Buffer.from(pod.metadata.uid), privateKey).toString('base64'),
  };
  const { metadata } = await call('POST', path, { metadata: { generateName: 'req-' }, spec });
  return { name: metadata.name, privateKey };
}
