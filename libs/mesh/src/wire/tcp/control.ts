import { AsyncResource } from 'node:async_hooks';
import { HandfastError } from '@handfast/base';
import type { ConnectionControl, Connection } from '../../connection/connection.ts';
import { idleTimeOf } from '../../connection/idle-time.ts';
import type { Member } from '../../member/member.ts';

/** Raw bytes cannot be moved to another connection, so this one runs until it has to be cut. */
export function tcpControl({ limits }: Pick<Member, 'limits'>, { socket, peer }: Connection): ConnectionControl {
  const idleFor = idleTimeOf(socket);
  // The socket's last events are its owner's, whoever finds that it has to go.
  const owner = new AsyncResource('handfast.tcp');
  const cut = (reason: HandfastError) => void owner.runInAsyncScope(() => socket.destroy(reason));
  return {
    retire() {},
    cut,
    tick(now) {
      if (idleFor(now) < limits.tcpIdleMs) return;
      const problem = `The connection with ${peer.id} carried nothing for ${limits.tcpIdleMs} ms`;
      cut(new HandfastError('TIMEOUT', problem, 'Send a heartbeat, or raise limits.tcpIdleMs.'));
    },
  };
}
