import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { attempt, HandfastError, watchFiles } from '@handfast/base';
import { loadTopology, type Locations, serviceNamed } from '@handfast/topology';
import { statePath } from '../ca/ca-state.ts';
import type { Report } from '../ca/issuance.ts';
import { existingState } from '../ca/locked-ca.ts';
import { renewCertificates } from './leaves.ts';

export interface RenewalOptions {
  readonly names: readonly string[];
  readonly ttl?: number | undefined;
  readonly signal: AbortSignal;
  started(): void;
  renewed(issued: Report['issued']): void;
  /** Called once for each trouble, until it has gone away. */
  troubled(message: string): void;
}

/** Timers stand still while a laptop sleeps, so no wait is long. */
const MAX_WAIT_MS = 10_000;
const MIN_WAIT_MS = 50;
const RETRY_MS = 1000;

/** Renews each certificate when it is due, until the signal aborts. Once it has started, no fault ends it. */
export async function keepRenewing({ config, certs }: Locations, options: RenewalOptions): Promise<void> {
  const { names, ttl, signal } = options;
  let topology = loadTopology(config);
  for (const name of names) serviceNamed(topology, name);
  existingState(certs);
  options.started();

  let changed = false;
  let wake = () => {};
  const nudge = () => {
    changed = true;
    wake();
  };
  const unwatch = [config, statePath(certs)].map((path) => watchFiles(dirname(path), [path], 100, nudge));
  signal.addEventListener('abort', nudge, { once: true });

  for (let known: string[] = []; !signal.aborted;) {
    changed = false;
    const troubles: string[] = [];
    const latest = attempt(() => loadTopology(config));
    if (latest instanceof HandfastError) troubles.push(latest.message);
    else topology = latest;

    let wait = 0;
    try {
      const report = await renewCertificates({ topology, certs }, names, ttl);
      if (report.issued.length > 0) options.renewed(report.issued);
      troubles.push(...report.warnings);
      wait = Math.max(MIN_WAIT_MS, Math.min(MAX_WAIT_MS, report.nextRenewal - Date.now()));
    } catch (error) {
      if (!(error instanceof HandfastError)) throw error;
      troubles.push(error.message);
      // The failed run may itself have touched the state, which must not bring on the next one at once.
      await sleep(RETRY_MS, undefined, { signal }).catch(() => {});
    }
    for (const trouble of troubles.filter((each) => !known.includes(each))) options.troubled(trouble);
    known = troubles;

    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, changed ? 0 : wait);
      wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }
  for (const stop of unwatch) stop();
}
