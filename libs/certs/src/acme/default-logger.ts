import type { AcmeLogger } from './options.ts';

/** JSON lines on stderr, in the mesh's format. */
export async function defaultLogger(): Promise<AcmeLogger> {
  const { pino } = await import('pino');
  const formatters = { level: (level: string) => ({ level }) };
  const wanted = process.env.HANDFAST_LOG_LEVEL?.trim().toLowerCase();
  const level = ['warn', 'error', 'silent'].find((quieter) => quieter === wanted) ?? 'info';
  return pino<never>({ level, formatters }, process.stderr);
}
