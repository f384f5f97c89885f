import { BlockList, isIP } from 'node:net';
import { HandfastError, printable } from '@handfast/base';

// 100.64/10 and 198.18/15 are not routed on the internet either, and some clusters give them to pods.
const PRIVATE = [
  '127.0.0.0/8',
  '10.0.0.0/8',
  '172.16.0.0/12',
  '192.168.0.0/16',
  '169.254.0.0/16',
  '100.64.0.0/10',
  '198.18.0.0/15',
  '::1/128',
  'fc00::/7',
  'fe80::/10',
];

/** Tells on which of the machine's own addresses the admin port answers: private ones, and those that are listed. */
export function adminNetworks(listed = process.env['HANDFAST_ADMIN_NETWORKS'] ?? ''): (address: string) => boolean {
  // In one list, a wide IPv6 network would also cover all of IPv4.
  const lists = { ipv4: new BlockList(), ipv6: new BlockList() };
  for (const network of [...PRIVATE, ...listed.split(/[\s,]+/).filter(Boolean)]) {
    const [, bracketed, plain, digits] = /^(?:\[([^\]%]+)\]|([^/%]+))(?:\/(\d{1,3}))?$/.exec(network) ?? [];
    const address = bracketed ?? plain ?? '';
    const [family, width] = isIP(address) === 6 ? (['ipv6', 128] as const) : (['ipv4', 32] as const);
    const bits = Number(digits ?? width);
    if (!isIP(address) || bits > width) throw badNetwork(network, 'is neither an IP address nor a network');
    if (bits === 0) throw badNetwork(network, 'is the whole internet');
    lists[family].addSubnet(address, bits, family);
  }
  return (address) => {
    const bare = bareAddress(address);
    const family = isIP(bare) === 6 ? 'ipv6' : 'ipv4';
    return lists[family].check(bare, family);
  };
}

/** Without a zone, and in IPv4's spelling where a socket on `::` reports such an address. */
export const bareAddress = (address: string): string => address.replace(/^::ffff:(?=.*\.)|%.*/gi, '');

const badNetwork = (network: string, problem: string) =>
  new HandfastError(
    'CONFIG_INVALID',
    `HANDFAST_ADMIN_NETWORKS has "${printable(network, 60)}", which ${problem}`,
    'List the addresses or networks of this machine or pod, such as: 240.0.0.0/4,2001:db8:42::/56',
  );
