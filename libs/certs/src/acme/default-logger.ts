import { pino } from 'pino';
import type { AcmeLogger } from './options.ts';

export function defaultLogger(): AcmeLogger {
  return pino({ name: 'acme', level: process.env.HANDFAST_LOG_LEVEL || 'info' }, process.stderr);
}
