export { CryptoError } from './crypto-error.ts';
export { decryptWith, encryptTo } from './envelope.ts';
