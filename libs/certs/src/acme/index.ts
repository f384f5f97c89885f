export type { AcmeOptions } from './options.ts';
export { postgresAcmeStore } from './postgres-store.ts';
export { revokeAcme } from './revoke.ts';
export { type Acme, startAcme } from './start-acme.ts';
export type { AcmeStore } from './store.ts';
