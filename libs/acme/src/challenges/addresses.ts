import { BlockList, isIPv6 } from 'node:net';

export const isLoopback = within('127.0.0.0/8', '::1/128');
export const isPrivate = within('10.0.0.0/8', '100.64.0.0/10', '172.16.0.0/12', '192.168.0.0/16', 'fc00::/7');
/** No CA validates at these, and a cloud's metadata service is among them. */
export const isOffLimits = within('0.0.0.0/8', '169.254.0.0/16', '224.0.0.0/4', '::/128', 'fe80::/10', 'ff00::/8');

function within(...networks: string[]): (address: string) => boolean {
  const familyOf = (address: string) => (isIPv6(address) ? 'ipv6' : 'ipv4');
  const list = new BlockList();
  for (const [address = '', bits] of networks.map((network) => network.split('/'))) {
    list.addSubnet(address, Number(bits), familyOf(address));
  }
  return (address) => list.check(address, familyOf(address));
}
