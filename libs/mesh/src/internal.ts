// What doctor and check must know of the wire. It is not part of the published package's API.
export { CODE as CODE_HEADER } from './wire/https/headers.ts';
export { ACCEPTED, ALPN, expectsVerdict, readVerdict } from './wire/verdict.ts';
