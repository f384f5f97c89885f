import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inRounds } from '../harness/rounds.ts';
import type { Contest } from './comparison.ts';
import { HANDFAST } from './programs.ts';
import { timed } from './whole-process.ts';

const NAMES = Array.from({ length: 20 }, (_, index) => `service-${index}`);

export const certs: Contest = async (rounds) => {
  const contenders = {
    ours: inFreshFolder((cwd) => {
      writeFileSync(
        join(cwd, 'mesh.yaml'),
        `trustDomain: bench.internal\nservices:\n${NAMES.map((name) => `  ${name}: {}\n`).join('')}`,
      );
      return timed(process.execPath, [HANDFAST, 'certs', 'init'], { cwd }).ms;
    }),
    mkcert: inFreshFolder((cwd) => mkcert(cwd, {})),
    // By default it reads the system's roots at every start, to say whether its own is among them. It installs nothing.
    unchecked: inFreshFolder((cwd) => mkcert(cwd, { TRUST_STORES: 'none' })),
  };
  await inRounds(1, contenders);
  const got = await inRounds(rounds, contenders);
  const ours = { work: 'A CA and 20 certificates, whole process', unit: 'ms', ours: got.ours };
  return [
    { ...ours, against: '`mkcert -ecdsa`', theirs: got.mkcert, target: ['at most', 0.6] },
    { ...ours, against: 'the same, with `TRUST_STORES=none`', theirs: got.unchecked },
  ];
};

/** mkcert makes one certificate a run, and its CA in the first. */
function mkcert(cwd: string, settings: NodeJS.ProcessEnv): number {
  const env = { ...process.env, ...settings, CAROOT: join(cwd, 'ca') };
  const issue = (name: string) =>
    timed('mkcert', ['-ecdsa', '-client', `-cert-file=${name}.crt`, `-key-file=${name}.key`, name, 'localhost'], {
      cwd,
      env,
    });
  return NAMES.reduce((ms, name) => ms + issue(name).ms, 0);
}

function inFreshFolder(make: (folder: string) => number): () => Promise<number> {
  return async () => {
    const folder = mkdtempSync(join(tmpdir(), 'handfast-bench-'));
    try {
      const ms = make(folder);
      const made = readdirSync(folder, { recursive: true, encoding: 'utf8' });
      if (!NAMES.every((name) => made.includes(`${name}.crt`) || made.includes(`certs/${name}/tls.crt`)))
        throw new Error('Some certificates were not made.');
      return ms;
    } finally {
      rmSync(folder, { recursive: true });
    }
  };
}
