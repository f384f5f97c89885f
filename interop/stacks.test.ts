import { readFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { deploy } from './stacks/fixtures/deployment.ts';
import { PAIRS } from './stacks/fixtures/pairs.ts';
import { DIFFS } from './stacks/fixtures/programs.ts';
import { newProject, NODE, succeed } from './stacks/fixtures/project.ts';

test.each(Object.entries(DIFFS))('%s moves in with at most three changed lines', (_, diff) => {
  const marks = diff.match(/^./gm);
  expect(marks.filter((mark) => !' +-'.includes(mark))).toEqual([]);
  expect(marks.filter((mark) => mark === '+').length).toBeLessThanOrEqual(3);
  expect(marks.filter((mark) => mark === '-').length).toBeLessThanOrEqual(3);
});

test('every program is in a pair, but the work that they share and the batch link', () => {
  const paired = PAIRS.flatMap(({ server, client }) => [`${server}-server`, `${client}-client`]);
  expect(Object.keys(DIFFS).filter((name) => !paired.includes(name))).toEqual(['notes', 'trpc-batch-client']);
});

async function expectOnlyAllowedCalls(pair, options?) {
  const { serve, call, journal } = await deploy(pair, options);
  await serve();
  expect(await call(...pair.calls.map((name) => `${name}:${name}`), 'read:read')).toEqual([
    ...pair.calls.map((text) => ({ text, caller: 'web' })),
    { error: expect.stringContaining(pair.denial) },
  ]);
  expect(journal('handler').toSorted()).toEqual(pair.calls.toSorted());
}

describe.each(PAIRS)('$client calls $server', (pair) => {
  test('off the mesh, anyone may make any call', async () => {
    const { serve, call } = await deploy(pair, { side: 'before' });
    await serve();
    const calls = [...pair.calls, 'read'];
    expect(await call(...calls.map((name) => `${name}:${name}`))).toEqual(
      calls.map((text) => ({ text, caller: 'anyone' })),
    );
  });

  test('on the mesh, the handler knows its caller, and does not run for a call that no rule allows', () =>
    expectOnlyAllowedCalls(pair));
});

test.each(PAIRS.filter(({ service }) => service === 'echo'))(
  '$server does the same with another copy of grpc-js than the mesh has',
  (pair) => expectOnlyAllowedCalls(pair, { project: newProject({ sharesGrpcJs: false }) }),
);

test('importing handfast loads none of the stacks, and each entry point loads only its own', async () => {
  const dependenciesOf = (path) => Object.keys(JSON.parse(readFileSync(path, 'utf8')).dependencies);
  const ours = dependenciesOf('package.json');
  const stacks = dependenciesOf('interop/stacks/package.json').filter((name) => !ours.includes(name));
  const cwd = newProject();
  async function loadedBy(entry) {
    const script = `
      import { registerHooks } from 'node:module';
      registerHooks({ load: (url, context, next) => (console.log(url), next(url, context)) });
      await import('${entry}');`;
    const urls = await succeed(NODE, ['--input-type=module', '--eval', script], { cwd });
    return stacks.filter((name) => urls.includes(`/node_modules/${name}/`));
  }

  expect(await loadedBy('handfast')).toEqual([]);
  expect(await loadedBy('handfast/nice-grpc')).toEqual(['nice-grpc']);
  expect(await loadedBy('handfast/nest')).toEqual([
    '@nestjs/common',
    '@nestjs/core',
    '@nestjs/microservices',
    'reflect-metadata',
    'rxjs',
  ]);
});
