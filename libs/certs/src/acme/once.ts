// What the command needs. Unlike index.ts, it leaves prom-client unloaded.
export { obtainOnce } from './obtain-once.ts';
export type { AcmeOptions } from './options.ts';
export { revokeAcme } from './revoke.ts';
