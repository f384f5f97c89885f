import { randomBytes } from 'node:crypto';
import { expect, test } from '@jest/globals';
import { keySealer } from './sealer.ts';

const [old, current] = [randomBytes(32).toString('base64'), `${randomBytes(32).toString('base64url')}\n`];

test('the first key seals, and any key opens', async () => {
  const rotated = keySealer([current, old]);
  expect(await rotated.unseal('ca', await keySealer([old]).seal('ca', 'sécret'))).toBe('sécret');
  await expect(keySealer([old]).unseal('ca', await rotated.seal('ca', 'x'))).rejects.toThrow(
    /a key that this process does not have/,
  );
});

test('sealed text opens under no other name, and not after any part is changed or shortened', async () => {
  const sealer = keySealer([current]);
  const sealed = await sealer.seal('ca', 'secret');
  const parts = sealed.split('.');
  await expect(sealer.unseal('other', sealed)).rejects.toMatchObject({ code: 'ACME_STORE' });
  for (const [index, part] of parts.entries()) {
    for (const changed of [part.slice(0, -2), (part[0] === 'A' ? 'B' : 'A') + part.slice(1)]) {
      await expect(sealer.unseal('ca', parts.with(index, changed).join('.'))).rejects.toMatchObject({
        code: 'ACME_STORE',
      });
    }
  }
});

test.each([[[]], [['password']], [[undefined]]])('%j is not a list of keys', (keys) => {
  expect(() => keySealer(keys)).toThrow(/32 random bytes/);
});
