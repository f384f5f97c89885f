import { existsSync, mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { HandfastError, printable, readSmallFile, shownPath } from '@handfast/base';
import { withLock, writeAtomically } from '@handfast/certs';
import { formatKeyring, keyInUse, nextKey, parseKeyring, purposeOf, type StoredKey } from '@handfast/crypto';
import { keyringPath, KEYS } from '@handfast/shop/keys';

const PURPOSES: { name: string; alg: StoredKey['alg']; holders: readonly string[] }[] = Object.values(KEYS);
const SERVICES = [...new Set(PURPOSES.flatMap(({ holders }) => holders))];

/** Makes the keys that are missing, and returns them. */
export function initKeyrings(data: string): Promise<StoredKey[]> {
  return change(data, (keys) => {
    const missing = PURPOSES.filter(({ name }) => !keys.some((key) => purposeOf(key) === name));
    return { add: missing.map(({ name, alg }) => nextKey(keys, name, alg, new Date())) };
  });
}

/** Adds a version of each named key, or of all. Replicas get until `firstUse` to learn of it. */
export function rotateKeys(data: string, names: string[], firstUse: Date): Promise<StoredKey[]> {
  const purposes = names.length > 0 ? [...new Set(names)].map(purposeNamed) : PURPOSES;
  return change(data, (keys) => {
    if (keys.length === 0)
      throw new HandfastError('KEY_MISSING', `${shownPath(data)} holds no keyrings`, 'Run: npm run keyring -- init');
    return { add: purposes.map(({ name, alg }) => nextKey(keys, name, alg, firstUse)) };
  });
}

/** Removes a signing key, so that nothing it signed verifies any more. */
export async function retireKey(data: string, kid: string): Promise<void> {
  await change(data, (keys) => {
    const refuse = (problem: string, fix: string) =>
      new HandfastError('KEY_NOT_RETIRED', `${printable(kid)} ${problem}`, fix);
    const key = keys.find((each) => each.kid === kid);
    if (!key) throw refuse('is in no keyring', 'To list the keys: npm run keyring -- status');
    if (key.alg === 'A256GCM') throw refuse('is needed to open what it sealed', 'Rotate it instead, and keep it.');
    if (stateOf(key, keys, Date.now()) !== 'old') {
      throw refuse('has not been replaced', `First run: npm run keyring -- rotate ${purposeOf(key)} --after 0s`);
    }
    return { add: [], remove: key };
  });
}

/** The keys of all keyrings. Taking them together mends a run that stopped between two files. */
export function readKeys(data: string): StoredKey[] {
  const keys = new Map<string, StoredKey>();
  for (const key of SERVICES.flatMap((service) => readKeyring(keyringPath(data, service)))) {
    if (JSON.stringify(keys.get(key.kid) ?? key) !== JSON.stringify(key)) {
      throw new HandfastError(
        'KEYRING_INVALID',
        `The keyrings hold different keys named ${key.kid}`,
        'Restore them from the same backup.',
      );
    }
    keys.set(key.kid, key);
  }
  return inOrder([...keys.values()]);
}

export function stateOf(key: StoredKey, keys: StoredKey[], now: number): 'old' | 'in use' | 'next' {
  const versions = keys.filter((each) => purposeOf(each) === purposeOf(key));
  const distance = versions.indexOf(key) - versions.indexOf(keyInUse(versions, now) ?? key);
  return distance === 0 ? 'in use' : distance < 0 ? 'old' : 'next';
}

async function change(
  data: string,
  decide: (keys: StoredKey[]) => { add: StoredKey[]; remove?: StoredKey },
): Promise<StoredKey[]> {
  const [keyring, database] = [keyringPath(data, 'orders'), join(data, 'orders.db')];
  if (existsSync(database) && !existsSync(keyring)) {
    throw new HandfastError(
      'KEYRING_LOST',
      `${shownPath(keyring)} is gone, and a new one could not open the addresses in ${shownPath(database)}`,
      `Restore it from a backup, or delete ${shownPath(data)} to start with an empty shop.`,
    );
  }
  const folder = dirname(keyring);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  return withLock(folder, () => {
    const before = readKeys(data);
    const { add, remove } = decide(before);
    const keys = inOrder([...before.filter((key) => key !== remove), ...add]);
    for (const service of SERVICES) {
      const path = keyringPath(data, service);
      const text = formatKeyring(keys.filter((key) => purposeNamed(purposeOf(key)).holders.includes(service)));
      if (text !== formatKeyring(inOrder(readKeyring(path)))) writeAtomically(path, text, 0o600);
    }
    return add;
  });
}

function readKeyring(path: string): StoredKey[] {
  return existsSync(path) ? parseKeyring(readSmallFile(path), shownPath(path)) : [];
}

function purposeNamed(name: string) {
  const purpose = PURPOSES.find((each) => each.name === name);
  if (purpose) return purpose;
  const known = PURPOSES.map((each) => each.name).join(', ');
  throw new HandfastError('UNKNOWN_KEY', `The shop has no "${printable(name)}" key`, `Its keys are: ${known}.`);
}

function inOrder(keys: StoredKey[]): StoredKey[] {
  return keys.toSorted((a, b) => a.kid.localeCompare(b.kid, 'en', { numeric: true }));
}
