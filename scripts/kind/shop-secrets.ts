import { createHash, randomBytes } from 'node:crypto';
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { decodeText, readSmallFile } from '@handfast/base';
import {
  type Cluster,
  initCertificates,
  kubectl,
  OWNER_ONLY,
  putSecrets,
  withLock,
  WORLD_READABLE,
  writeAtomically,
} from '@handfast/certs';
import { keyringPath } from '@handfast/shop/keys';
import { parseTopology } from '@handfast/topology';
import { initKeyrings } from '../keyring/keyrings.ts';

/** The stores have a CA of their own, with a long life: they load a certificate only when they start. */
const STORES = '{ trustDomain: stores.internal, certificates: { ttl: 1825d }, services: { postgres, redis } }';

/** Who has an account in each store. */
const USERS = { postgres: ['orders', 'inventory'], redis: ['gateway', 'chat'] };

type Secret = [name: string, files: Record<string, string | Buffer>];

/** Everything that the kind overlay needs besides the identities. What is missing in `state` is made first. */
export async function putShopSecrets(
  cluster: Cluster,
  state: string,
  onWritten: (name: string) => void,
): Promise<void> {
  const [stores, passwords] = [join(state, 'stores'), join(state, 'passwords')];
  mkdirSync(passwords, { recursive: true, mode: 0o700 });
  if (!existsSync(join(state, '.gitignore'))) writeAtomically(join(state, '.gitignore'), '*\n', WORLD_READABLE);
  await initKeyrings(state);
  await initCertificates({ topology: parseTopology(STORES, 'the stores'), certs: stores });
  await withLock(passwords, () => {
    for (const path of Object.values(USERS)
      .flat()
      .map((service) => join(passwords, service))) {
      if (!existsSync(path)) writeAtomically(path, randomBytes(32).toString('hex'), OWNER_ONLY);
    }
  });

  const password = (service: string) => decodeText(readSmallFile(join(passwords, service))).trim();
  const hash = (service: string) => createHash('sha256').update(password(service)).digest('hex');
  const keyring = (service: string) => ({ 'keyring.json': readSmallFile(keyringPath(state, service)) });
  const pair = (store: string) => ({
    'tls.crt': readSmallFile(join(stores, store, 'tls.crt')),
    'tls.key': readSmallFile(join(stores, store, 'tls.key')),
  });
  const store = (name: keyof typeof USERS, credential: (service: string) => string): Secret[] => [
    ...USERS[name].map((service): Secret => [`${service}-stores`, { [`${name}-password`]: password(service) }]),
    [`${name}-users`, Object.fromEntries(USERS[name].map((service) => [service, credential(service)]))],
    [`${name}-tls`, pair(name)],
  ];
  const secrets = new Map<string, Secret[1]>([
    ['gateway-keyring', keyring('gateway')],
    ['orders-keyring', keyring('orders')],
    ...store('postgres', password),
    ...store('redis', hash),
  ]);
  await putSecrets(cluster, [...secrets.keys()], () => secrets, onWritten);

  const data = { 'ca.crt': readSmallFile(join(stores, 'postgres/ca.crt')).toString() };
  const bundle = { apiVersion: 'v1', kind: 'ConfigMap', metadata: { name: 'stores-ca' }, data };
  await kubectl(cluster, 'write the ConfigMap stores-ca', ['apply', '--filename=-'], JSON.stringify(bundle)).output;
}
