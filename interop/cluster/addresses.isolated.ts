import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { yamlIn } from './fixtures/docs.ts';
import { patiently } from './fixtures/kubectl.ts';
import { succeeded } from './fixtures/report.ts';
import { smallMesh } from './fixtures/small-mesh.ts';
import { CONTEXT, OTHER_NETWORKS } from './rig/layout.ts';

const { env: documented } = parse(yamlIn('docs/observability.md', '### On other addresses'));
let mesh;
beforeAll(async () => {
  mesh = await smallMesh('addresses', { reserved: { admin: 9101 }, ipv6: { admin: 9102 } });
  succeeded(await mesh.handfast(['certs', 'init', `--context=${CONTEXT}`]));
});
afterAll(() => mesh?.remove());

test.each(Object.keys(OTHER_NETWORKS))(
  'a pod on the %s network passes its probe with the documented variables',
  async (network) => {
    const edit = ({ spec: { template } }) => {
      template.metadata.labels = { ...template.metadata.labels, network };
      const [container] = template.spec.containers;
      container.env = [...container.env.filter(({ name }) => name !== 'HANDFAST_BIND'), ...documented];
    };
    await mesh.deploy({ [network]: 1 }, { edit });
    expect(await mesh.pods(network)).toMatchObject([
      { isReady: true, ip: expect.stringContaining(OTHER_NETWORKS[network].prefix) },
    ]);
    succeeded(await mesh.handfast(['certs', 'rotate', network, `--context=${CONTEXT}`]));

    await mesh.kubectl(['set', 'env', `deployment/${network}`, 'HANDFAST_ADMIN_NETWORKS-']);
    const logs = () => mesh.kubectl(['logs', `--selector=network=${network}`, '--tail=-1']);
    await patiently(async () => (await logs()).includes('list it or its network in HANDFAST_ADMIN_NETWORKS'));
    expect((await mesh.pods(network)).filter(({ isReady }) => !isReady)).toHaveLength(1);
    await mesh.kubectl(['rollout', 'undo', `deployment/${network}`]);
  },
);
