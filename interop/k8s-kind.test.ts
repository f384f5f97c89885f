// The container tests take `npm run kind` through a first start. These are its other paths.
import { scratch } from '@handfast/mesh-fixtures/pki';
import { SERVICES } from '@handfast/shop-fixtures/shop';
import { expect, test } from '@jest/globals';
import { refusal, startApiServer } from './k8s/fixtures/api-server.ts';
import { render } from './k8s/fixtures/overlay.ts';
import { named } from './k8s/fixtures/pod-spec.ts';
import { workstation } from './k8s/fixtures/workstation.ts';

async function up(standIns, arrange) {
  const api = await startApiServer();
  const user = workstation({ 'kind-handfast': api.url }, standIns);
  try {
    arrange?.(api);
    const result = await user.kind(scratch());
    return { ...result, commands: user.commands(), requests: api.requests };
  } finally {
    api.close();
    user.close();
  }
}

test('a second run keeps the cluster and restarts the services, and a rollout that fails is a failure', async () => {
  const { status, stderr, commands, requests } = await up({ kind: 'echo handfast', docker: '' }, (api) => {
    api.put(named(render('k8s/overlays/kind').objects, 'Deployment', 'orders'));
    api.intercept = ({ kind, name }) => (kind === 'StatefulSet' && !name ? refusal(422, 'Failed', 'stuck') : undefined);
  });
  expect(commands).toContain('kind export kubeconfig --name handfast');
  expect(commands.filter((line) => line.startsWith('kind create'))).toEqual([]);
  const restarted = requests.filter(
    ({ method, body }) => method === 'PATCH' && JSON.stringify(body).includes('restartedAt'),
  );
  expect(restarted.map(({ name }) => name).toSorted()).toEqual(SERVICES.toSorted());
  expect([status, stderr]).toEqual([1, expect.stringMatching(/stuck\n✗ kubectl failed/)]);
});

test('a build that fails leaves the cluster as it was', async () => {
  expect(await up({ kind: '', docker: 'exit 1' })).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('✗ docker failed'),
    requests: [],
  });
});
