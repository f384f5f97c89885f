import { isDeepStrictEqual } from 'node:util';
import { codeOf } from '@handfast/base';
import { inParallel } from './in-parallel.ts';
import { type Cluster, getObjects, kubectl } from './kubectl.ts';

export interface Secret {
  readonly metadata: { readonly name: string; readonly annotations?: Readonly<Record<string, string>> };
  readonly type?: string;
  /** In base64. */
  readonly data?: Readonly<Record<string, string>>;
}

/** The files of each Secret, by its name. */
export type Contents = ReadonlyMap<string, Readonly<Record<string, string | Buffer>>>;

const MAX_ROUNDS = 5;
/** cert-manager puts this on every Secret that it writes, and it stays when the Certificate is deleted. */
const CERT_MANAGER_LABEL = 'controller.cert-manager.io/fao';

/** Those that exist, and whether cert-manager wrote them. For a table, the server sends only the metadata. */
export async function findSecrets(
  cluster: Cluster,
  names: readonly string[],
): Promise<{ name: string; isManaged: boolean }[]> {
  if (names.length === 0) return [];
  const flags = ['--ignore-not-found', '--server-print', '--show-labels', '--no-headers', '--request-timeout=30s'];
  const table = await kubectl(cluster, 'read the Secrets', ['get', 'secrets', ...names, ...flags]).output;
  return table.split('\n').flatMap((row) => {
    const name = names.find((each) => row.startsWith(`${each} `));
    return name === undefined ? [] : [{ name, isManaged: row.includes(CERT_MANAGER_LABEL) }];
  });
}

export function readSecrets(cluster: Cluster, names: readonly string[]): Promise<Secret[]> {
  return getObjects<Secret>(cluster, 'read the Secrets', ['secrets', ...names, '--ignore-not-found']);
}

/**
 * Makes the Secrets hold what `decide` returns. It is asked after they have been read, and a write fails if they have
 * changed since. So a slow run cannot put back what a quicker one has replaced, such as an older revocation list.
 */
export async function putSecrets(
  cluster: Cluster,
  names: readonly string[],
  decide: (present: readonly Secret[]) => Contents | Promise<Contents>,
  onWritten: (name: string) => void,
): Promise<void> {
  for (let round = 1; ; round++) {
    const present = await readSecrets(cluster, names);
    const changes = [...(await decide(present))].flatMap(([name, files]) => {
      const old = present.find(({ metadata }) => metadata.name === name);
      const encoded = Object.entries(files).map(([key, content]) => [key, Buffer.from(content).toString('base64')]);
      const data = Object.fromEntries(encoded) as Record<string, string>;
      return isDeepStrictEqual(old?.data, data) ? [] : [{ name, data, old }];
    });
    // One Secret that cannot be written must not keep a revocation from the others.
    const outcomes = await inParallel(changes, ({ name, data, old }) =>
      write(cluster, name, data, old).then(
        () => ({ name }),
        (error: unknown) => ({ error }),
      ),
    );
    for (const outcome of outcomes) if ('name' in outcome) onWritten(outcome.name);
    const failures = outcomes.flatMap((outcome) => ('error' in outcome ? [outcome.error] : []));
    if (failures.length === 0) return;
    if (round === MAX_ROUNDS || !failures.some((error) => codeOf(error) === 'KUBE_CONFLICT')) throw failures[0];
  }
}

/** Not `kubectl apply`, which would keep a second copy of the key in an annotation. */
function write(cluster: Cluster, name: string, data: Record<string, string>, old: Secret | undefined): Promise<string> {
  const type = 'tls.key' in data ? 'kubernetes.io/tls' : 'Opaque';
  const secret = { apiVersion: 'v1', kind: 'Secret', metadata: { name }, type, ...old, data };
  // The server checks the Secret. Checking it here as well would download the whole API schema each time.
  const args = [old ? 'replace' : 'create', '--filename=-', '--validate=false', '--request-timeout=30s'];
  return kubectl(cluster, `write the Secret ${name}`, args, JSON.stringify(secret)).output;
}
