export { equalInConstantTime } from './constant-time.ts';
export { CryptoError } from './crypto-error.ts';
export { decryptWith, encryptTo } from './envelope.ts';
export { formatKeyring, keyInUse, nextKey, parseKeyring, purposeOf, type StoredKey } from './keyring-file.ts';
export { Keyring, type Purpose } from './keyring.ts';
export { seal, unseal } from './sealing.ts';
export { publicKeys, secretKeys, sign } from './signing.ts';
