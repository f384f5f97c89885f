import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { put, scratch } from '@handfast/mesh-fixtures/pki';
import { parseTopology } from '@handfast/topology';
import { expect, test } from '@jest/globals';
import { FsTree } from 'nx/src/generators/tree';
import { parseAllDocuments } from 'yaml';
import { addService } from './generator.ts';

const MESH = `# Ours.
trustDomain: test.internal

services:
  web:
    admin: 9101

  api:
    grpc: [7001, '127.0.0.1:7002']
    admin: [9102, 9103]
    allow:
      web: [a.B/*] # Everything.
`;
const ADDED = '\n  billing:\n    https: 7003\n    admin: 9104\n';

function workspace(mesh = MESH) {
  const root = scratch({ 'mesh.yaml': mesh, '.prettierrc.json': readFileSync('.prettierrc.json') });
  put(join(root, 'libs/ledger'), { 'project.json': '{ "name": "ledger" }' });
  for (const path of ['k8s/base', 'k8s/overlays']) cpSync(path, join(root, path), { recursive: true });
  return new FsTree(root, false);
}

test.each([
  ['as it is', MESH],
  ['with a BOM and CRLF', `\uFEFF${MESH.replaceAll('\n', '\r\n')}`],
  ['in UTF-16', Buffer.from(`\uFEFF${MESH}`, 'utf16le')],
  ['with no-break spaces', MESH.replaceAll(': ', ':\u00a0')],
  ['in a Markdown fence', `\`\`\`yaml\n${MESH}\`\`\`\n`],
  ['without its last line break', MESH.trimEnd()],
])('mesh.yaml %s gains one entry, on unused ports, and keeps the rest', async (_, mesh) => {
  const tree = workspace(mesh);
  await addService(tree, { name: 'billing' });
  expect(tree.read('mesh.yaml', 'utf8')).toBe(MESH + ADDED);
});

test('a value stays as it was typed', async () => {
  const tree = workspace(`namespace: 010\n${MESH}`);
  await addService(tree, { name: 'billing' });
  expect(tree.read('mesh.yaml', 'utf8')).toBe(`namespace: 010\n${MESH}${ADDED}`);
});

test.each(['no', 'true', 'e1'])('the name %s stays text in every YAML file', async (name) => {
  const tree = workspace('{ trustDomain: test.internal, services: { web: {} } }');
  await addService(tree, { name });
  const namesIn = (path) =>
    parseAllDocuments(tree.read(path, 'utf8'), { version: '1.1' }).map((document) => document.toJS().metadata.name);
  expect(namesIn(`k8s/base/${name}.yaml`)).toEqual([name, name, name]);
  expect(namesIn('k8s/overlays/production/autoscalers.yaml').at(-1)).toBe(name);
  expect([...parseTopology(tree.read('mesh.yaml', 'utf8'), 'mesh.yaml').services.keys()]).toEqual(['web', name]);
});

test.each([
  ['Billing', 'cannot be the name of a service'],
  ['../billing', 'cannot be the name of a service'],
  ['1st', 'cannot be the name of a service'],
  ['a'.repeat(64), 'cannot be the name of a service'],
  ['api', 'is taken by a service in mesh.yaml'],
  ['ledger', 'is taken by a project'],
  ['namespace', 'is taken by k8s/base/namespace.yaml'],
  ['dist', 'is taken by a kind of folder that tools ignore'],
  ['redis', 'is taken by a part of the deployment'],
])('the name %s is refused, and nothing is written', async (name, reason) => {
  const tree = workspace();
  await expect(addService(tree, { name })).rejects.toThrow(reason);
  expect(tree.listChanges()).toEqual([]);
});
