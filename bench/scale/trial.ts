import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { Child } from '../harness/child.ts';

export type Figures = Record<string, { samples: number[]; unit: 'ms' | 'MB' }>;

export interface Trial {
  readonly title: string;
  readonly usual: number;
  readonly rounds: number;
  /** Two figures, and the most that the first may be of the second at the larger size. */
  readonly target?: { readonly of: string; readonly against: string; readonly atMost: number };
  /** One round in fresh processes. It throws if the work was not done right. */
  run(size: number, folder: string): Promise<Figures>;
}

export const ms = (...samples: number[]) => ({ samples, unit: 'ms' as const });
export const megabytes = (bytes: number) => ({ samples: [bytes / 1e6], unit: 'MB' as const });

/** Returns the path of the mesh.yaml. */
export function writeMesh(folder: string, services: object): string {
  const config = join(folder, 'mesh.yaml');
  writeFileSync(config, stringify({ trustDomain: 'scale.internal', services }, { aliasDuplicateObjects: false }));
  return config;
}

export function start(program: 'ca' | 'member'): Child {
  return new Child(process.execPath, ['--expose-gc', '--import', 'tsx', `bench/scale/${program}.ts`]);
}

export function expectEqual(what: string, actual: unknown, expected: unknown): void {
  if (actual !== expected) throw new Error(`${what}: ${String(actual)}, where ${String(expected)} is right.`);
}
