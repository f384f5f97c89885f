import { Child } from '../harness/child.ts';
import { inRounds } from '../harness/rounds.ts';
import type { Contest } from './comparison.ts';
import { webAndApi } from './pair.ts';
import { GO_PEER, HANDFAST } from './programs.ts';
import { timed } from './whole-process.ts';

const HOSTS = 5000;

export const scan: Contest = async (rounds) => {
  const hosts = await new Child(GO_PEER, ['hosts'], (await webAndApi()).env).ask<string[]>('serve', { hosts: HOSTS });
  const scanner = (command: string, args: string[]) => async () => {
    const { ms, stdout } = timed(command, args, { input: hosts.join('\n') });
    const found = new Set(stdout.split('\n'));
    if (!hosts.every((host) => found.has(`TLS 1.3\t${host}`))) throw new Error(`${command} missed some hosts.`);
    return ms;
  };
  const contenders = {
    ours: scanner(process.execPath, [HANDFAST, 'scan', '--insecure', '--concurrency', '30']),
    theirs: scanner(GO_PEER, ['scan']),
  };
  await inRounds(1, contenders);
  const work = '`scan --insecure` of 5,000 hosts, whole process';
  const got = await inRounds(rounds, contenders);
  return [{ work, against: 'Go workers with `tls.Dial`', unit: 'ms', ...got, target: ['at most', 1] }];
};
