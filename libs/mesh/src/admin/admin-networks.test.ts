import { afterTest, testMesh } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { adminNetworks } from './admin-networks.ts';

const PRIVATE = ['127.0.0.1', '::1', '10.244.0.5', '::ffff:192.168.1.2', '100.96.1.1', 'fd00::1', 'fe80::1%eth0'];
const OTHERS = ['203.0.113.7', '::ffff:203.0.113.7', '172.32.0.1', '240.1.0.5', '::ffff:240.1.0.5', '2001:db8::1', ''];

test.each([
  ['', []],
  ['240.0.0.0/4', ['240.1.0.5', '::ffff:240.1.0.5']],
  ['240.1.0.5,2001:DB8:0::1', ['240.1.0.5', '::ffff:240.1.0.5', '2001:db8::1']],
  [' [2001:db8::]/56, 240.1.0.6\r\n', ['2001:db8::1']],
  ['::/1', ['2001:db8::1']],
])('with %j, the admin port answers on private addresses and on %j', (listed, more) => {
  expect([...PRIVATE, ...OTHERS].filter(adminNetworks(listed))).toEqual([...PRIVATE, ...more]);
});

test.each(['1', 'true', '*', '240/4', '240.0.0.0/33', '240.0.0.0/', '::/129', '0.0.0.0/0', '::/0', '$(POD_IP)'])(
  '%j is refused',
  (listed) => expect(() => adminNetworks(`10.0.0.1,${listed}`)).toThrow(`HANDFAST_ADMIN_NETWORKS has "${listed}"`),
);

test('a bad value stops the start', async () => {
  const t = await testMesh({ api: { admin: 1 } });
  process.env.HANDFAST_ADMIN_NETWORKS = 'yes';
  afterTest(() => delete process.env.HANDFAST_ADMIN_NETWORKS);
  await expect(t.join('api')).rejects.toMatchObject({ code: 'CONFIG_INVALID' });
});
