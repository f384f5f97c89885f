// The cluster tests build the image with buildah, which accepts more than Docker's older builder does.
import { readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';

const linesOf = (file) =>
  readFileSync(file, 'utf8')
    .split('\n')
    .filter((line) => line && !line.startsWith('#'));

test('the Dockerfile uses no flag, here-document or platform variable that needs BuildKit', () => {
  const needsBuildKit = /^(RUN --|(COPY|ADD) .*--(?!from=|chown=))|<<|\b(BUILD|TARGET)(PLATFORM|OS|ARCH)/;
  expect(linesOf('Dockerfile').filter((line) => needsBuildKit.test(line))).toEqual([]);
});

test('the manifest of every workspace enters the build, by an exception with no wildcard', () => {
  const admitted = linesOf('.dockerignore').flatMap((line) => (line.startsWith('!') ? line.slice(1) : []));
  expect(admitted.filter((path) => path.includes('*'))).toEqual([]);
  const { packages } = JSON.parse(readFileSync('package-lock.json', 'utf8'));
  const manifests = Object.values(packages).flatMap(({ link, resolved }) => (link ? `${resolved}/package.json` : []));
  expect(manifests).toContain('fixtures/mesh/package.json');
  expect(manifests.filter((file) => !admitted.some((path) => `${String(file)}/`.startsWith(`${path}/`)))).toEqual([]);
});
