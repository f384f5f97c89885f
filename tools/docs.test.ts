import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';

const HOMES = ['.', 'libs/mesh/src', 'libs/certs/src', 'libs/identity/src'];

test.each(['docs/architecture.md', 'CONTRIBUTING.md'])('every source file that %s names exists', (page) => {
  const named = readFileSync(page, 'utf8').match(/(?<=`)[\w/.-]+\.[jt]s(?=`)/g);
  expect(named.filter((path) => !HOMES.some((home) => existsSync(join(home, path))))).toEqual([]);
});
