import { HandfastError, printable } from '@handfast/base';
import type { Member } from '../../member/member.ts';
import { dialled } from '../discovery.ts';

/**
 * The service that a URL's host names. mesh.yaml says where that listens, so a port adds nothing, and one that is not
 * its `https` port must have been meant for something else.
 */
export function serviceAt(member: Pick<Member, 'topology'>, host: string, port: string | number | undefined): string {
  const { name, https } = dialled(member, host.toLowerCase(), 'https');
  const number = Number(port);
  if (!port || number === 80 || number === 443 || https.some((address) => address.port === number)) return name;
  const problem = `${printable(String(port))} is not the https port of ${name}`;
  throw new HandfastError('INVALID_ARGUMENT', problem, `Leave the port out: https://${name}/`);
}
