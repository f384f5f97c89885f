// `handfast/certs`. Every name here is supported in all later releases.
export { type PublicPort, publicPort, type PublicPortOptions } from './public-port.ts';
export * from './acme/index.ts';
