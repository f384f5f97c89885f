import { join } from 'node:path';
import { put, scratch } from '@handfast/mesh-fixtures/pki';
import { start } from '@handfast/mesh-fixtures/processes';
import { expect, test } from '@jest/globals';
import { SIDES, sourcesOf } from './stacks/fixtures/programs.ts';
import { addEcho, newProject, succeed } from './stacks/fixtures/project.ts';

/** Declarations that fail to find their peer would take anything. */
const MISUSE = `
import { joinMesh } from 'handfast';
import { grpcStrategy } from 'handfast/nest';
import { createServer } from 'handfast/nice-grpc';
import { Hono } from 'hono';
import Koa from 'koa';
import { EchoDefinition } from './nice-grpc/testing/v1/echo.js';

const mesh = await joinMesh('echo');
// @ts-expect-error
grpcStrategy(mesh, { protoPath: 'echo.proto' });
// @ts-expect-error
createServer(mesh).add(EchoDefinition, {});
// @ts-expect-error
await mesh.serveHttps(new Hono().fetch);
// @ts-expect-error
await mesh.serveHttps(new Koa());
`;

test("every program compiles against its stack's own types, with no import left over, and misuse does not", async () => {
  // The build that the other tests share has no declarations.
  const build = scratch();
  await succeed(process.execPath, ['node_modules/tsdown/dist/run.mjs', '--out-dir', build]);
  const project = newProject({ build });
  for (const side of SIDES) await addEcho(put(join(project, side), sourcesOf(side)));
  put(join(project, 'after'), { 'misuse.ts': MISUSE });

  const tsc = start(process.execPath, ['node_modules/typescript/bin/tsc', '-p', project, '--pretty', 'false']);
  expect(await tsc.ended).toMatchObject({ status: 0, stdout: '' });
}, 300_000);
