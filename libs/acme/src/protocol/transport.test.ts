import { spawnSync } from 'node:child_process';
import { expect, test } from '@jest/globals';

// A process of its own, for its environment. Making a transport sends nothing.
const PROGRAM = `
  const { Transport } = await import(${JSON.stringify(new URL('transport.ts', import.meta.url))});
  for (const proxy of ['127.0.0.1:1', 'me:secret@127.0.0.1:1', 'http://me:secret#@127.0.0.1:1', 'http://127.0.0.1:1']) {
    process.env.https_proxy = proxy;
    try {
      await new Transport({ directory: 'https://ca.test/' }, new AbortController().signal).close();
    } catch (error) {
      console.log(error);
    }
  }`;

test('a proxy that is not a URL is named as a wrong setting, without its password', () => {
  const args = ['--import', 'tsx', '--input-type=module', '--eval', PROGRAM];
  const { stdout, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8', env: {} });
  expect(stdout.match(/https_proxy or http_proxy is not .*\[ACME_SETTINGS\]/g)).toHaveLength(3);
  expect(stdout + stderr).not.toContain('secret');
});
