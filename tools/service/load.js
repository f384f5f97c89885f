// Nx hands this file to Node as it is, and Node 20 reads no TypeScript.
import { register } from 'tsx/esm/api';

/** @type {typeof import('./generator.ts').addService} */
export default async function load(tree, options) {
  register();
  return (await import('./generator.ts')).addService(tree, options);
}
