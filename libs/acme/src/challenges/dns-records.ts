import { Resolver } from 'node:dns/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { withTimeout } from '@handfast/base';
import { AcmeFault, reasonOf } from '../faults/faults.ts';
import type { Settings } from '../settings/settings.ts';

export interface TxtRecord {
  name: string;
  value: string;
}

const HOOK_TIMEOUT = 10 * 60_000;
const PROPAGATION_TIMEOUT = 10 * 60_000;
const CLEANUP_TIMEOUT = 30_000;

/** Keeps the records published while `validate` runs, and takes them down whatever happens. */
export async function withRecords(
  records: TxtRecord[],
  { dnsHook, dnsServers, log }: Pick<Settings, 'dnsHook' | 'dnsServers' | 'log'>,
  signal: AbortSignal,
  validate: () => Promise<void>,
): Promise<void> {
  if (!dnsHook) return validate();
  const attempted: TxtRecord[] = [];
  try {
    for (const { name, value } of records) {
      attempted.push({ name, value });
      await withTimeout(HOOK_TIMEOUT, signal, (limit) => dnsHook.present(name, value, limit)).catch(
        (cause: unknown) => {
          const problem = `The DNS hook could not publish ${name}: ${reasonOf(cause)}`;
          throw new AcmeFault('ACME_DNS', problem, 'Check that the hook can be run, and its credentials.');
        },
      );
    }
    for (const record of records) {
      for (const server of dnsServers) await awaitRecord(record, server, signal);
    }
    await validate();
  } finally {
    for (const { name, value } of attempted) {
      await withTimeout(CLEANUP_TIMEOUT, undefined, (limit) => dnsHook.cleanup(name, value, limit)).catch(
        (error: unknown) =>
          log.warn({ record: name }, `The DNS hook could not remove ${name}: ${reasonOf(error)}. Remove it by hand.`),
      );
    }
  }
}

async function awaitRecord({ name, value }: TxtRecord, server: string, signal: AbortSignal): Promise<void> {
  const resolver = new Resolver({ timeout: 3000, tries: 1 });
  resolver.setServers([server]);
  try {
    await withTimeout(PROPAGATION_TIMEOUT, signal, async (limit) => {
      for (let pause = 250; ; pause = Math.min(pause * 2, 5000)) {
        const found = await resolver.resolveTxt(name).catch(() => []);
        if (found.some((chunks) => chunks.join('') === value)) return;
        await sleep(pause, undefined, { signal: limit });
      }
    });
  } catch {
    const problem = `The DNS server ${server} still does not show the TXT record ${name}`;
    throw new AcmeFault('ACME_DNS', problem, 'Check that the hook writes to the zone that this server serves.');
  } finally {
    resolver.cancel();
  }
}
