import { appendFileSync, mkdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Child } from '../harness/child.ts';
import type { Held, Timed } from './cost.ts';
import { expectEqual, type Figures, megabytes, ms, start, type Trial, writeMesh } from './trial.ts';

const WARM_UP = 30;
const CALLERS = 3;

export const manyServices: Trial = {
  title: 'Services in mesh.yaml',
  usual: 100,
  rounds: 3,
  target: { of: '`certs status`', against: '`certs init`', atMost: 1 },
  async run(size, folder) {
    const [ca, member] = [start('ca'), start('member')];
    // Compiling the code would otherwise be much of the small size's cost, and flatter the ratio.
    mkdirSync(join(folder, 'warm-up'));
    await operate(WARM_UP, join(folder, 'warm-up'), ca, member);
    return operate(size, folder, ca, member);
  },
};

async function operate(size: number, folder: string, ca: Child, member: Child): Promise<Figures> {
  const config = writeMesh(folder, servicesOf(size));
  async function command(name: string, expected: number, argument: unknown = config) {
    const { result, ms: time } = await ca.ask<Timed<number>>(name, argument);
    expectEqual(`The count from ${name}`, result, expected);
    return ms(time);
  }
  const commands = {
    'Parse the file': await command('parse', size),
    '`certs init`': await command('init', size),
    '`certs rotate`': await command('rotate', size),
    '`certs revoke`': await command('revoke', 2, { config, service: nameOf(1) }),
    '`certs status`': await command('status', size - 1),
    'Peak memory of the process that ran these': megabytes(await ca.ask<number>('peakResident')),
  };

  const before = await member.ask<Held>('held');
  const joined = await member.ask<Timed<void>>('join', { service: nameOf(0), config });
  const after = await member.ask<Held>('held');
  await member.ask('awaitReload');
  appendFileSync(config, `deny: [spiffe://scale.internal/ns/default/sa/${nameOf(2)}]\n`);
  const reloaded = (await member.ask<number>('outcome')) - statSync(config).mtimeMs;
  await member.ask('leave');
  return {
    ...commands,
    '`joinMesh`': ms(joined.ms),
    'Heap that joining adds': megabytes(after.heap - before.heap),
    'From an edit to its being in force': ms(reloaded),
  };
}

const nameOf = (index: number) => `service-${index}`;

/** Nothing listens on these addresses, and nothing dials them. */
function servicesOf(size: number): object {
  const entries = Array.from({ length: size }, (_, index) => {
    const rules = [`api${index}.v1.Api/*`, 'GET /items/*'];
    const callers = Array.from(
      { length: CALLERS },
      (_unused, step) => [nameOf((index + step + 1) % size), rules] as const,
    );
    return [
      nameOf(index),
      { grpc: 10_000 + index, https: 20_000 + index, allow: Object.fromEntries(callers) },
    ] as const;
  });
  return Object.fromEntries(entries);
}
