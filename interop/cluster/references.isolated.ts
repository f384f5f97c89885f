import { readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { readAcmeSettings } from '@handfast/gateway/acme-settings';
import { scratch } from '@handfast/mesh-fixtures/pki';
import { KEYS, readSettings } from '@handfast/shop';
import { loadTopology, parseTopology, PORT_KINDS } from '@handfast/topology';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { OVERLAYS, render, workloadsIn } from '../k8s/fixtures/overlay.ts';
import { environmentOf, expand, filesOf, named, portOf, selects, sourcesOf } from '../k8s/fixtures/pod-spec.ts';
import { output } from './fixtures/kubectl.ts';
import { namespaceNamed } from './fixtures/namespace.ts';

const source = loadTopology('mesh.yaml');

/** The Secrets and ConfigMaps that an overlay does not hold itself, from whatever really supplies them. */
const SUPPLIED = {
  async kind() {
    const [shop, state] = [namespaceNamed('shop'), scratch()];
    async function secrets() {
      await output('npm', ['run', '--silent', 'kind', '--', `--state=${state}`, 'secrets']);
      return (await shop.get('secrets,configmaps')).items;
    }
    await shop.gone();
    try {
      const first = await secrets();
      expect(await secrets()).toEqual(first);
      return first;
    } finally {
      await shop.remove();
    }
  },
  production(objects) {
    const made = (kind, name, keys) => ({
      kind,
      metadata: { name },
      data: Object.fromEntries(keys.map((key) => [key, 'eA=='])),
    });
    const manual = readFileSync('docs/kubernetes.md', 'utf8').replaceAll('\\\n', ' ').split('## Production')[1];
    const commands = [...manual.matchAll(/create (secret generic|configmap) (\S+)(.*)/g)];
    return [
      ...(/certs init .*--cert-manager/.test(manual) ? [made('ConfigMap', 'trust-bundle', ['ca.crt'])] : []),
      ...objects
        .filter(({ kind }) => kind === 'Certificate')
        .map(({ spec }) => made('Secret', spec.secretName, ['tls.crt', 'tls.key'])),
      ...commands.map(([, verb, name, flags]) =>
        made(
          verb === 'configmap' ? 'ConfigMap' : 'Secret',
          name,
          [...flags.matchAll(/--from-file=([^=]+)=/g)].map(([, key]) => key),
        ),
      ),
    ];
  },
};

describe.each(OVERLAYS)('the %s overlay', (overlay) => {
  const { objects } = render(`k8s/overlays/${overlay}`);
  const all = (wanted) => objects.filter(({ kind }) => kind === wanted);
  const workloads = workloadsIn(objects);
  const deployments = workloads.filter(({ kind }) => kind === 'Deployment');
  const selectedBy = (selector) => workloads.filter(({ labels }) => selects(selector, labels));
  const isProduction = overlay === 'production';
  let world;
  beforeAll(async () => {
    world = [...objects, ...(await SUPPLIED[overlay](objects))];
  });

  function filesIn({ pod, container }) {
    const files = container.volumeMounts.flatMap(({ name, mountPath }) => {
      const volume = pod.volumes.find((each) => each.name === name) ?? {};
      return Object.entries(filesOf(volume, world)).map(([file, content]) => [join(mountPath, file), content]);
    });
    return new Map(files);
  }

  test('every selector, port, account and mount leads somewhere', () => {
    expect(deployments.map(({ name }) => name)).toEqual([...source.services.keys()].toSorted());
    expect(
      objects.filter(({ kind, metadata }) => kind !== 'Namespace' && metadata.namespace !== source.namespace),
    ).toEqual([]);
    expect(named(objects, 'Namespace', source.namespace).metadata.labels['pod-security.kubernetes.io/enforce']).toBe(
      'restricted',
    );
    for (const { spec } of all('Service')) {
      const [backend, ...others] = selectedBy({ matchLabels: spec.selector });
      expect(others).toEqual([]);
      for (const { port, targetPort = port } of spec.ports) portOf(backend.container, targetPort);
    }
    for (const { spec } of all('NetworkPolicy')) expect(selectedBy(spec.podSelector)).not.toEqual([]);
    for (const workload of workloads) {
      const { name, spec, pod, container } = workload;
      expect(selectedBy(spec.selector)).toEqual([workload]);
      expect(pod).toMatchObject({
        serviceAccountName: named(objects, 'ServiceAccount', name).metadata.name,
        automountServiceAccountToken: false,
      });
      for (const probe of [container.startupProbe, container.readinessProbe, container.livenessProbe])
        portOf(container, (probe.httpGet ?? probe.tcpSocket).port);
      const volumes = [...pod.volumes, ...(spec.volumeClaimTemplates ?? []).map(({ metadata }) => metadata)];
      expect(container.volumeMounts.map((mount) => mount.name).toSorted()).toEqual(
        volumes.map((each) => each.name).toSorted(),
      );
    }
    for (const workload of deployments) {
      expect(selectedBy(named(objects, 'PodDisruptionBudget', workload.name).spec.selector)).toEqual([workload]);
      const scalers = all('HorizontalPodAutoscaler').filter(({ spec }) => spec.scaleTargetRef.name === workload.name);
      expect([workload.spec.replicas, ...scalers.map(({ spec }) => spec.minReplicas)]).toEqual(
        isProduction ? [undefined, 2] : [2],
      );
    }
  });

  test('a pod has only its own Secrets, mounted so that updates reach it', () => {
    for (const { name, pod, container } of workloads) {
      const mounted = pod.volumes.flatMap(sourcesOf).filter(({ kind }) => kind === 'Secret');
      const secrets = [...mounted, ...container.env.flatMap(({ valueFrom }) => valueFrom?.secretKeyRef ?? [])];
      for (const secret of secrets) expect(secret.name).toMatch(new RegExp(`^${name}-[a-z]+$`));
      expect(container.volumeMounts.filter(({ subPath, subPathExpr }) => subPath ?? subPathExpr)).toEqual([]);
      // A list of items would leave out a ca.crl that is added later.
      expect(mounted.filter(({ items }) => items && !isProduction)).toEqual([]);
    }
    expect(named(objects, 'ConfigMap', 'mesh').immutable).toBeUndefined();
  });

  test('each variable is read by something, and each file that is needed is there', () => {
    const READ_BY_MESH_AND_NODE = ['HANDFAST_CONFIG', 'HANDFAST_CERTS', 'HANDFAST_BIND', 'NODE_EXTRA_CA_CERTS'];
    for (const workload of workloads) {
      const { command = [], args = [] } = workload.container;
      const variables = environmentOf(workload.container, world);
      const files = filesIn(workload);
      const texts = [
        ...command,
        ...args.map((word) => expand(word, variables)),
        ...Object.values(variables),
        ...files.values(),
      ];
      for (const path of texts.join(' ').match(/\/etc\/\S+\.\w+/g)) expect([...files.keys()]).toContain(path);
    }
    for (const workload of deployments) {
      const { name, container } = workload;
      const variables = environmentOf(container, world);
      const [settings, files] = [readSettings(variables), filesIn(workload)];
      const isRead = (variable) =>
        variable in settings ||
        READ_BY_MESH_AND_NODE.includes(variable) ||
        variable.startsWith('SHOP_ACME_') ||
        JSON.stringify(objects).includes(`$(${variable})`);
      expect(Object.keys(variables).filter((variable) => !isRead(variable))).toEqual([]);
      expect(container.args).toEqual([`${name}.mjs`]);

      expect(settings.SHOP_DEMO_SIGN_IN).toBe(!isProduction);
      expect(
        [settings.SHOP_OIDC_ISSUER, settings.SHOP_OIDC_AUDIENCE, readAcmeSettings(variables)].map(Boolean),
      ).toEqual(Array(3).fill(isProduction));
      expect(files.has(settings.SHOP_KEYRING)).toBe(Object.values(KEYS).some(({ holders }) => holders.includes(name)));
      expect(settings.DATABASE_URL ?? settings.REDIS_URL).toBeDefined();
      for (const url of [settings.DATABASE_URL, settings.REDIS_URL].filter(Boolean)) {
        expect(url).toMatch(
          new RegExp(`^(rediss://${name}:[^@]+@[^/]+|postgres://${name}:[^@]+@[^/]+/${name}\\?sslmode=verify-full)$`),
        );
      }

      const folders = [name, ...(name === 'gateway' && !isProduction ? ['gateway.public'] : [])];
      const identity = [...files.keys()].filter((path) => dirname(dirname(path)) === variables.HANDFAST_CERTS);
      expect(identity.map((path) => `${basename(dirname(path))}/${basename(path)}`).toSorted()).toEqual(
        folders.flatMap((folder) => ['ca.crt', 'tls.crt', 'tls.key'].map((file) => `${folder}/${file}`)).toSorted(),
      );
      const service = parseTopology(files.get(variables.HANDFAST_CONFIG), 'mesh.yaml').services.get(name);
      for (const kind of PORT_KINDS.filter((each) => service[each].length > 0)) {
        const [{ host, port }] = service[kind];
        expect(portOf(container, kind)).toBe(port);
        const { clusterIP, selector } = named(objects, 'Service', host).spec;
        expect([clusterIP, selectedBy({ matchLabels: selector })]).toEqual(['None', [workload]]);
      }
    }
  });
});

test("kind maps the gateway's node port to loopback only", () => {
  const [{ nodePort }] = named(render('k8s/overlays/kind').objects, 'Service', 'gateway-public').spec.ports;
  expect(parse(readFileSync('k8s/overlays/kind/cluster.yaml', 'utf8')).nodes[0].extraPortMappings).toEqual([
    { containerPort: nodePort, hostPort: nodePort, listenAddress: '127.0.0.1' },
  ]);
});

test('in production, each identity comes from a namespaced Issuer, and port 80 leads to the challenge', () => {
  const { objects } = render('k8s/overlays/production');
  for (const { name, id } of source.services.values()) {
    const { uris, issuerRef } = named(objects, 'Certificate', name).spec;
    expect([uris, issuerRef.kind]).toEqual([[id], 'Issuer']);
    const { secretName } = named(objects, 'Issuer', issuerRef.name).spec.ca;
    expect(named(objects, 'Certificate', secretName).spec).toMatchObject({ secretName, isCA: true });
  }
  const { container } = workloadsIn(objects).find(({ name }) => name === 'gateway');
  const { httpPort } = readAcmeSettings(environmentOf({ envFrom: container.envFrom }, objects));
  const { ports } = named(objects, 'Service', 'gateway-public').spec;
  expect(ports.map(({ port, targetPort }) => [port, portOf(container, targetPort)])).toEqual([
    [443, source.services.get('gateway').public[0].port],
    [80, httpPort],
  ]);
});
