import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { until } from '@handfast/mesh-fixtures/until';
import { afterAll, afterEach, expect, jest, test } from '@jest/globals';
import { programHook } from './dns-hook.ts';

const scratch = mkdtempSync(join(tmpdir(), 'handfast-hook-'));
afterAll(() => rmSync(scratch, { recursive: true }));
afterEach(() => void jest.restoreAllMocks());

function hookOf(name, script) {
  writeFileSync(join(scratch, name), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  return programHook(join(scratch, name));
}

test("a hook's output reaches the operator as plain text, and stays out of the error", async () => {
  let shown = '';
  jest.spyOn(process.stderr, 'write').mockImplementation((text) => Boolean((shown += text)));
  const hook = hookOf('loud', String.raw`printf '\033[2Jout\r\n'; printf '\033]0;err\007\n' >&2; exit 3`);
  await expect(hook.present('name', 'value', new AbortController().signal)).rejects.toThrow(
    /loud ended with status 3$/,
  );
  await until(() => {
    expect(shown).toContain('\\u{1b}[2Jout\n');
    expect(shown).toContain('\\u{1b}]0;err\\u{7}\n');
  });
});

test('a hook that ignores SIGTERM is killed', async () => {
  const pidFile = join(scratch, 'pid');
  const hook = hookOf('deaf', `trap '' TERM; echo $$ > "$3.new"; mv "$3.new" "$3"; exec sleep 120`);
  const stop = new AbortController();
  const running = hook.present('name', pidFile, stop.signal);
  await until(() => existsSync(pidFile));
  stop.abort();
  await expect(running).rejects.toMatchObject({ name: 'AbortError' });
  const isGone = () => {
    try {
      return !process.kill(Number(readFileSync(pidFile, 'utf8')), 0);
    } catch {
      return true;
    }
  };
  await until(isGone);
  expect(isGone()).toBe(true);
});
