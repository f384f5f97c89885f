import { webcrypto } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import type { JWK } from 'jose';
import { CryptoError } from './crypto-error.ts';
import {
  invalidKeyring,
  keyInUse,
  parseKeyring,
  purposeOf,
  type KeyAlgorithm,
  type StoredKey,
} from './keyring-file.ts';

/** What a key is for. A key serves one purpose, with one algorithm. */
export interface Purpose<Alg extends KeyAlgorithm = KeyAlgorithm> {
  name: string;
  alg: Alg;
}

interface Key {
  kid: string;
  alg: KeyAlgorithm;
  nbf: number;
  /** Not extractable, so logging or serialising it shows nothing. */
  secret: webcrypto.CryptoKey;
  publicJwk?: JWK;
}

/** The keys of one service. New data uses a purpose's current key; old data names the key that it needs. */
export class Keyring {
  readonly #path: string;
  readonly #needs: readonly Purpose[];
  #keys: readonly Key[] = [];

  private constructor(path: string, needs: readonly Purpose[]) {
    this.#path = path;
    this.#needs = needs;
  }

  static async open(path: string, needs: readonly Purpose[]): Promise<Keyring> {
    const keyring = new Keyring(path, needs);
    await keyring.reload();
    return keyring;
  }

  /** Reads the file again. If that fails, the keys already held stay in use. */
  async reload(): Promise<void> {
    const bytes = await readFile(this.#path).catch(({ code }: NodeJS.ErrnoException) => {
      const problem = `The keyring ${this.#path} ${code === 'ENOENT' ? 'does not exist' : `cannot be read (${code})`}.`;
      throw new CryptoError('KEY_MISSING', problem, 'Check its path and owner, or make one: npm run keyring -- init');
    });
    try {
      const keys = await Promise.all(parseKeyring(bytes, this.#path).map((key) => importKey(key, this.#path)));
      for (const purpose of this.#needs) if (!keys.some(serves(purpose))) throw this.#missing(purpose);
      this.#keys = keys;
    } finally {
      bytes.fill(0);
    }
  }

  current(purpose: Purpose, now = Date.now()): Key {
    const key = keyInUse(this.all(purpose), now);
    if (!key) throw this.#missing(purpose);
    return key;
  }

  find(purpose: Purpose, kid: unknown): Key | undefined {
    return this.all(purpose).find((key) => key.kid === kid);
  }

  all(purpose: Purpose): Key[] {
    return this.#keys.filter(serves(purpose));
  }

  #missing({ name, alg }: Purpose): CryptoError {
    const fix = "Check that it is this service's keyring, or add the key: npm run keyring -- init";
    return new CryptoError('KEY_MISSING', `${this.#path} holds no ${name} key (${alg}).`, fix);
  }
}

function serves({ name, alg }: Purpose): (key: Key) => boolean {
  return (key) => key.alg === alg && purposeOf(key) === name;
}

async function importKey(stored: StoredKey, path: string): Promise<Key> {
  const { kid, alg, nbf, kty, n, e } = stored;
  const secret = await (alg === 'PS256' ? importRsa(stored) : importSecret(stored)).catch(() => {
    throw invalidKeyring(path, `holds a damaged or weak key, ${kid}`);
  });
  return { kid, alg, nbf, secret, ...(alg === 'PS256' && { publicJwk: { kty, n, e, kid, alg, use: 'sig' } }) };
}

async function importRsa(jwk: StoredKey): Promise<webcrypto.CryptoKey> {
  if (Buffer.byteLength(jwk.n ?? '', 'base64url') < 2048 / 8) throw new RangeError('too short');
  return webcrypto.subtle.importKey('jwk', jwk, { name: 'RSA-PSS', hash: 'SHA-256' }, false, ['sign']);
}

async function importSecret({ alg, k }: StoredKey): Promise<webcrypto.CryptoKey> {
  const bytes = Buffer.from(k ?? '', 'base64url');
  try {
    if (bytes.length !== 32) throw new RangeError('not 256 bits');
    return await (alg === 'A256GCM'
      ? webcrypto.subtle.importKey('raw', bytes, 'AES-GCM', false, ['encrypt', 'decrypt'])
      : webcrypto.subtle.importKey('raw', bytes, { name: 'HMAC', hash: 'SHA-256' }, false, ['sign', 'verify']));
  } finally {
    bytes.fill(0);
  }
}
