import { createHash } from 'node:crypto';
import { type Cluster, getObjects } from '../kubectl.ts';
import type { MountedFile } from '../mounted-files.ts';

interface ConfigMap {
  readonly metadata: { readonly name: string };
  readonly data?: Readonly<Record<string, string>>;
  /** In base64. kubectl puts a file here that is not UTF-8. */
  readonly binaryData?: Readonly<Record<string, string>>;
}

type Key = Pick<MountedFile, 'configMap' | 'key'>;

/** The bytes that the kubelet would write for a key, if the cluster has it. */
export type HeldFiles = (file: Key) => Buffer | undefined;

/** The API server lets a volume name anything, and kubectl would take some of that for a flag. */
const OBJECT_NAME = /^[a-z0-9][a-z0-9.-]*$/;

export async function readHeldFiles(cluster: Cluster, files: readonly Key[]): Promise<HeldFiles> {
  const names = new Set(files.map(({ configMap }) => configMap).filter((name) => OBJECT_NAME.test(name)));
  const args = ['configmaps', ...names, '--ignore-not-found'];
  const found = names.size > 0 ? await getObjects<ConfigMap>(cluster, 'read the ConfigMaps', args) : [];
  const contents = new Map(
    found.flatMap(({ metadata, data = {}, binaryData = {} }) => [
      ...Object.entries(data).map(([key, text]) => [`${metadata.name}/${key}`, Buffer.from(text)] as const),
      ...Object.entries(binaryData).map(
        ([key, text]) => [`${metadata.name}/${key}`, Buffer.from(text, 'base64')] as const,
      ),
    ]),
  );
  return ({ configMap, key }) => contents.get(`${configMap}/${key}`);
}

/** As /status shows it. */
export const digestOf = (bytes: Buffer): string => `sha256:${createHash('sha256').update(bytes).digest('hex')}`;
