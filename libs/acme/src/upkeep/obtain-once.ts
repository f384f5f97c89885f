import { setTimeout as sleep } from 'node:timers/promises';
import { createServer } from 'node:tls';
import { HandfastError } from '@handfast/base';
import { httpPortServer } from '../challenges/http-port.ts';
import { listen } from '../challenges/listen.ts';
import { StateView } from '../challenges/state-view.ts';
import { validatingOptions } from '../challenges/tls-alpn.ts';
import type { AcmeLogger, AcmeOptions } from '../settings/options.ts';
import { parseSettings } from '../settings/settings.ts';
import type { Issued } from '../state/issued.ts';
import { LONGEST_PATIENCE } from './patience.ts';
import { upkeep } from './upkeep.ts';
import { waitLog } from './wait-log.ts';

interface Request extends AcmeOptions {
  logger: AcmeLogger;
  /** Where port 443 arrives, for tls-alpn-01. */
  tlsPort: number;
  force?: boolean;
  signal: AbortSignal;
}

export interface Obtained {
  domains: string[];
  certificate: Issued;
  renewAt: number;
}

/** Brings the stored certificate up to date and returns it. A port is opened only if there is an order to validate. */
export async function obtainOnce(request: Request): Promise<Obtained> {
  const settings = parseSettings(request, request.logger);
  const { domains, challenge, httpPort, httpHost, log } = settings;
  const view = new StateView(settings);
  let closePort: (() => Promise<void>) | undefined;
  async function beforeOrder(): Promise<void> {
    if (challenge === 'tls-alpn-01') {
      closePort ??= await listen(createServer(validatingOptions(view, [])), request.tlsPort, httpHost, log);
    } else if (challenge === 'http-01' && httpPort) {
      closePort ??= await listen(httpPortServer(view, domains), httpPort, httpHost, log);
    }
  }

  const step = upkeep(settings, view, request.signal, { force: request.force, beforeOrder });
  const logWait = waitLog(settings);
  try {
    for (;;) {
      const snapshot = await view.refresh();
      const outcome = await step(snapshot);
      const { wakeAt, idle, ordered, waiting, notReached } = outcome;
      if (notReached && notReached.until > Date.now() + LONGEST_PATIENCE) {
        throw new HandfastError(
          notReached.code,
          notReached.problem,
          'Point it here and run this again, or add --force.',
        );
      }
      logWait(outcome);
      const failure = ordered === 'issued' ? undefined : (ordered ?? waiting);
      if (failure) {
        const held = (await view.refresh()).state.entries[settings.entry]?.backoff?.heldUntil;
        throw held
          ? failure
          : new HandfastError(failure.code, failure.problem, `${failure.fix} --force skips the wait.`);
      }
      const current = snapshot.state.entries[settings.entry]?.current;
      if (idle && current && current.renewal.at >= wakeAt) {
        return { domains, certificate: current.certificate, renewAt: current.renewal.at };
      }
      await sleep(Math.max(0, wakeAt - Date.now()), undefined, { signal: request.signal });
    }
  } finally {
    await closePort?.();
  }
}
