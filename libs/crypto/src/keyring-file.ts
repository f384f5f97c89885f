import { generateKeyPairSync, randomBytes, type JsonWebKey } from 'node:crypto';
import { CryptoError } from './crypto-error.ts';

export type KeyAlgorithm = 'A256GCM' | 'HS256' | 'PS256';

/** A private JWK. `kid` is a purpose and a version, such as `address-2`. It is first used at `nbf`, in Unix seconds. */
export interface StoredKey extends JsonWebKey {
  kid: string;
  alg: KeyAlgorithm;
  nbf: number;
}

const FORMAT = 1;
const KEY_ID = /^([a-z]+)-([1-9]\d{0,8})$/;

/** A keyring file is a JWK Set (RFC 7517) with a format version. */
export function parseKeyring(bytes: Buffer, name: string): StoredKey[] {
  let file: { version?: unknown; keys?: unknown } | null;
  try {
    file = JSON.parse(decode(bytes)) as typeof file;
  } catch {
    throw invalidKeyring(name, 'is not JSON, or is cut off');
  }
  if (typeof file?.version === 'number' && file.version > FORMAT) {
    const problem = `${name} is a keyring of format ${file.version}, and this program reads format ${FORMAT}.`;
    throw new CryptoError('KEYRING_INVALID', problem, 'Run a newer release.');
  }
  if (file?.version !== FORMAT || !Array.isArray(file.keys)) throw invalidKeyring(name, 'is not a keyring');

  const keys: unknown[] = file.keys;
  if (!keys.every(isStoredKey)) throw invalidKeyring(name, 'holds a key without a valid kid, alg or nbf');
  if (new Set(keys.map((key) => key.kid)).size < keys.length) throw invalidKeyring(name, 'holds one kid twice');
  return keys.toSorted((a, b) => versionOf(a) - versionOf(b));
}

export function formatKeyring(keys: readonly StoredKey[]): string {
  return `${JSON.stringify({ version: FORMAT, keys }, undefined, 2)}\n`;
}

/** Makes the next version of a purpose's key. */
export function nextKey(keys: readonly StoredKey[], purpose: string, alg: KeyAlgorithm, firstUse: Date): StoredKey {
  const version = Math.max(0, ...keys.filter((key) => purposeOf(key) === purpose).map(versionOf)) + 1;
  return { kid: `${purpose}-${version}`, alg, nbf: Math.floor(firstUse.getTime() / 1000), ...generate(alg) };
}

/** The newest key whose time has come, of one purpose's keys in order of version. The first needs no waiting. */
export function keyInUse<Key extends { nbf: number }>(keys: readonly Key[], now: number): Key | undefined {
  return keys.findLast((key) => key.nbf * 1000 <= now) ?? keys[0];
}

export function purposeOf({ kid }: { kid: string }): string {
  return kid.slice(0, kid.indexOf('-'));
}

export function invalidKeyring(name: string, fault: string): CryptoError {
  const fix = 'Restore it from a backup: a new keyring cannot open what this one sealed.';
  return new CryptoError('KEYRING_INVALID', `${name} ${fault}.`, fix);
}

function versionOf({ kid }: StoredKey): number {
  return Number(KEY_ID.exec(kid)?.[2]);
}

function generate(alg: KeyAlgorithm): JsonWebKey {
  if (alg === 'PS256') return generateKeyPairSync('rsa', { modulusLength: 3072 }).privateKey.export({ format: 'jwk' });
  const secret = randomBytes(32);
  const k = secret.toString('base64url');
  secret.fill(0);
  return { kty: 'oct', k };
}

function isStoredKey(value: unknown): value is StoredKey {
  const { kid, alg, nbf } = (value ?? {}) as Record<string, unknown>;
  const known = alg === 'A256GCM' || alg === 'HS256' || alg === 'PS256';
  return known && typeof kid === 'string' && KEY_ID.test(kid) && Number.isSafeInteger(nbf);
}

// JSON starts with an ASCII character, so its first two bytes tell UTF-16 with or without a byte-order mark.
function decode(bytes: Buffer): string {
  const encoding =
    bytes[0] === 0xfe || bytes[0] === 0 ? 'utf-16be' : bytes[0] === 0xff || bytes[1] === 0 ? 'utf-16le' : 'utf-8';
  return new TextDecoder(encoding).decode(bytes);
}
