import { BlockList, isIPv6 } from 'node:net';

const PRIVATE = new BlockList();
// 100.64/10 and 198.18/15 are not routed on the internet either, and some clusters give them to pods.
for (const network of [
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
]) {
  const [address = '', bits] = network.split('/');
  PRIVATE.addSubnet(address, Number(bits), isIPv6(address) ? 'ipv6' : 'ipv4');
}

export function isPrivateAddress(address: string): boolean {
  const [bare = ''] = address.split('%');
  return PRIVATE.check(bare, isIPv6(bare) ? 'ipv6' : 'ipv4');
}
