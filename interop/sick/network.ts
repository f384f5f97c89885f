import { execFileSync } from 'node:child_process';
import { afterTest } from '@handfast/mesh-fixtures/harness';

/** Drops every packet to and from these ports, in the tests' own namespace, and sends no reset. Returns the cure. */
export function cutOff(ports) {
  if (execFileSync('ip', ['-brief', 'link', 'show', 'up'], { encoding: 'utf8' }).trim().includes('\n'))
    throw new Error('This is not a network namespace of the tests. Run: npm run test:sick');
  const rule = ['INPUT', '-p', 'tcp', '-m', 'multiport', '--ports', ports.join(), '-j', 'DROP'];
  const change = (verb) => execFileSync('iptables', ['--wait', verb, ...rule]);
  let isCut = change('--append') !== undefined;
  function reconnect() {
    if (isCut) change('--delete');
    isCut = false;
  }
  afterTest(reconnect);
  return reconnect;
}
