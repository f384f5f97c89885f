import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { output } from './fixtures/kubectl.ts';

test('there is no route out', async () => {
  const routes = JSON.parse(await output('ip', ['-json', 'route']));
  expect(routes.filter(({ gateway, dev }) => gateway || dev !== 'pods')).toEqual([]);
});

test("the host's files and settings are read-only, and its devices are not there", () => {
  expect(() => writeFileSync('/usr/handfast', '')).toThrow('EROFS');
  const setting = '/proc/sys/vm/swappiness';
  expect(() => writeFileSync(setting, readFileSync(setting))).toThrow('EROFS');
  expect(readdirSync('/dev').join(' ')).toBe(
    'fd full kmsg null ptmx pts random shm stderr stdin stdout tty urandom zero',
  );
});
