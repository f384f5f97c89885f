import { describe, expect, test } from '@jest/globals';
import { parseAllDocuments, stringify } from 'yaml';
import { parseTopology } from '../../mesh-file.ts';
import { injectManifests } from './inject.ts';

const topology = parseTopology(
  `trustDomain: t.internal
services:
  web: { public: 8443, admin: 9101 }
  api: { https: 7002, admin: 9102, allow: { web: [GET /] } }
  bare: { tcp: 7003 }
  report: {}
`,
  'mesh.yaml',
);
const LABEL = 'app.kubernetes.io/name';
const AS_KUBECTL = { version: '1.1' };

const read = (text) => parseAllDocuments(text, AS_KUBECTL).map((document) => document.toJS());

/** Every case also shows that a second run changes nothing. */
function inject(input, options = {}) {
  const bytes = Buffer.from(typeof input === 'string' || Buffer.isBuffer(input) ? input : stringify(input, AS_KUBECTL));
  const { text, warnings } = injectManifests(bytes, 'app.yaml', topology, options);
  expect(injectManifests(Buffer.from(text), 'app.yaml', topology, options).text).toBe(text);
  const [object] = read(text);
  const pod = object?.spec?.template?.spec;
  return { text, warnings, object, pod, container: pod?.containers[0] };
}

function deployment({
  name = 'api',
  metadata = {},
  labels = { app: 'mine' },
  spec = {},
  pod = {},
  container = {},
} = {}) {
  const template = {
    metadata: { labels },
    spec: { containers: [{ name: 'app', image: 'app', ...container }], ...pod },
  };
  const selector = { matchLabels: { ...labels } };
  return {
    apiVersion: 'apps/v1',
    kind: 'Deployment',
    metadata: { name, ...metadata },
    spec: { selector, template, ...spec },
  };
}

const refusal = (code, text) => expect.objectContaining({ code, message: expect.stringContaining(text) });

describe('what is added', () => {
  test('a bare Deployment gets all that a pod needs, and no token', () => {
    const get = (path) => ({ httpGet: { path, port: 9102 } });
    const expected = deployment({
      spec: { minReadySeconds: 5 },
      pod: {
        terminationGracePeriodSeconds: 70,
        volumes: [
          { name: 'handfast-mesh', configMap: { name: 'mesh' } },
          {
            name: 'handfast-identity',
            projected: { defaultMode: 0o444, sources: [{ secret: { name: 'api-identity' } }] },
          },
        ],
      },
      container: {
        env: [
          { name: 'HANDFAST_CONFIG', value: '/etc/handfast/mesh/mesh.yaml' },
          { name: 'HANDFAST_CERTS', value: '/etc/handfast/certs' },
          { name: 'HANDFAST_BIND', value: '0.0.0.0' },
        ],
        volumeMounts: [
          { name: 'handfast-mesh', mountPath: '/etc/handfast/mesh', readOnly: true },
          { name: 'handfast-identity', mountPath: '/etc/handfast/certs/api', readOnly: true },
        ],
        ports: [
          { name: 'https', containerPort: 7002 },
          { name: 'admin', containerPort: 9102 },
        ],
        startupProbe: { ...get('/livez'), periodSeconds: 2, timeoutSeconds: 2, failureThreshold: 150 },
        livenessProbe: { ...get('/livez'), periodSeconds: 10, timeoutSeconds: 5 },
        readinessProbe: { ...get('/readyz'), periodSeconds: 5, timeoutSeconds: 3 },
        lifecycle: { preStop: { sleep: { seconds: 40 } } },
      },
    });
    expected.spec.template.metadata.labels[LABEL] = 'api';
    const { object, warnings } = inject(deployment());
    expect(object).toEqual(expected);
    expect(warnings).toEqual([]);
  });

  test('under cert-manager, the roots come from the trust bundle', () => {
    const { pod } = inject(deployment({ pod: { securityContext: { fsGroup: 1000 } } }), { certManager: true });
    const items = (...keys) => keys.map((key) => ({ key, path: key }));
    expect(pod.volumes[1].projected).toEqual({
      defaultMode: 0o440,
      sources: [
        { secret: { name: 'api-identity', items: items('tls.crt', 'tls.key') } },
        { configMap: { name: 'trust-bundle', items: items('ca.crt') } },
      ],
    });
  });

  test('a public port gets its certificate and a startup probe', () => {
    const { pod, container } = inject(deployment({ name: 'web' }));
    expect(pod.volumes[2].secret).toMatchObject({ secretName: 'web-public', optional: true });
    expect(container.volumeMounts[2].mountPath).toBe('/etc/handfast/certs/web.public');
    expect(container.startupProbe.tcpSocket).toEqual({ port: 8443 });
  });

  test('without an admin port, readiness is an open port', () => {
    const { container } = inject(deployment({ name: 'bare' }));
    expect([container.readinessProbe.tcpSocket, container.livenessProbe]).toEqual([{ port: 7003 }, undefined]);
  });
});

describe('which objects', () => {
  const { template } = deployment().spec;
  const job = { apiVersion: 'batch/v1', kind: 'Job', metadata: { name: 'report' }, spec: { template } };
  const pod = {
    apiVersion: 'v1',
    kind: 'Pod',
    metadata: { name: 'p', labels: { [LABEL]: 'api' } },
    spec: template.spec,
  };

  test.each([
    ...['StatefulSet', 'DaemonSet', 'ReplicaSet'].map((kind) => [kind, { ...deployment(), kind }]),
    ['Pod', pod],
    ["workload with the pod's label", deployment({ name: 'release-api', labels: { [LABEL]: 'api' } })],
    ['workload with its own label', deployment({ name: 'release-api', metadata: { labels: { [LABEL]: 'api' } } })],
    ['List', { apiVersion: 'v1', kind: 'List', items: [{ apiVersion: 'v1', kind: 'Service' }, deployment()] }],
    [
      'DeploymentList',
      { apiVersion: 'apps/v1', kind: 'DeploymentList', items: [{ ...deployment(), kind: undefined }] },
    ],
  ])('a %s is injected', (_, object) => {
    const { text, warnings } = inject(object);
    expect(text).toMatch(/api-identity/);
    expect(text).toMatch(/seconds: 40/);
    expect(warnings).toEqual([]);
  });

  test.each([job, { ...job, kind: 'CronJob', spec: { jobTemplate: { spec: job.spec } } }])(
    'a $kind gets its identity, and neither probes nor a sleep',
    (object) => {
      const { text } = inject(object);
      expect(text).toMatch(/report-identity/);
      expect(text).not.toMatch(/Probe|preStop|minReady/);
    },
  );

  test('a Job of a service that is called is pointed out', () => {
    expect(inject({ ...job, metadata: { name: 'migrate', labels: { [LABEL]: 'api' } } }).warnings).toEqual([
      expect.stringContaining('Job migrate gets the key of api'),
    ]);
  });

  test.each([
    ['another name', deployment({ name: 'api-db' })],
    ['another namespace', deployment({ metadata: { namespace: 'other' } })],
    ['another API group', { ...deployment(), apiVersion: 'example.com/v1' }],
    ['the annotation', deployment({ metadata: { annotations: { 'handfast/inject': 'false' } } })],
    ['an owner', deployment({ metadata: { ownerReferences: [{ controller: true }] } })],
    ["Helm's test hook", { ...pod, metadata: { ...pod.metadata, annotations: { 'helm.sh/hook': 'test' } } }],
  ])('one with %s keeps its text', (_, object) => {
    const before = stringify(object, { indent: 5 });
    const { text, warnings } = inject(before);
    expect(text).toBe(before);
    expect(warnings.at(-1)).toContain('Nothing was injected');
  });

  test('of several containers, only the named one gets the key', () => {
    const { containers } = inject(deployment({ pod: { containers: [{ name: 'logs' }, { name: 'api' }] } })).pod;
    expect([containers[0], containers[1].volumeMounts.length]).toEqual([{ name: 'logs' }, 2]);
  });
});

describe("the user's own values", () => {
  const own = (volume, mount) => ({
    pod: { volumes: [{ name: 'own', ...volume }] },
    container: { volumeMounts: [{ name: 'own', ...mount }] },
  });
  const secret = { secret: { secretName: 'api-identity' } };
  const env = (name, value) => ({ container: { env: [{ name, value }] } });

  test.each([
    [{ spec: { minReadySeconds: 0 } }, /minReadySeconds: 0/, undefined],
    [{ pod: { terminationGracePeriodSeconds: 120 } }, /Seconds: 120/, undefined],
    [{ pod: { terminationGracePeriodSeconds: 50 } }, /Seconds: 50/, 'leaves only 10 seconds'],
    [{ pod: { terminationGracePeriodSeconds: 30 } }, /Seconds: 70/, 'the default, which is now 70'],
    [{ container: { lifecycle: { preStop: { sleep: { seconds: 60 } } } } }, /Seconds: 90/, undefined],
    [{ container: { lifecycle: { preStop: { exec: { command: ['bye'] } } } } }, /bye/, 'its own preStop'],
    [{ container: { readinessProbe: { httpGet: { path: '/up', port: 80 } } } }, /\/up/, 'does not ask /readyz'],
    [{ container: { envFrom: [{ configMapRef: { name: 'mine' } }] } }, /mine/, 'over any value from its envFrom'],
    [env('HANDFAST_BIND', '::'), /value: "?::/, undefined],
    [env('HANDFAST_BIND', '127.0.0.1'), /127.0.0.1/, 'cannot reach it'],
    [env('HANDFAST_CERTS', '/certs/'), /mountPath: \/certs\/api\n/, undefined],
    [env('SPIFFE_ENDPOINT_SOCKET', 'unix:///agent'), /^(?![^]*api-identity)/, 'no identity Secret'],
    [own(secret, { mountPath: '/tls/api' }), /^(?![^]*handfast-identity)[^]*value: \/tls\n/, undefined],
    [
      own({ csi: { driver: 'd' } }, { mountPath: '/etc/handfast/certs/api' }),
      /^(?![^]*api-identity)/,
      'its own volume',
    ],
    [own({ secret: { ...secret.secret, defaultMode: 0o400 } }, { mountPath: '/tls/api' }), /256/, 'only root'],
  ])('%j is respected', (changes, output, warning) => {
    const { text, warnings } = inject(deployment(changes));
    expect(text).toMatch(output);
    expect(warnings).toEqual([warning].filter(Boolean).map((words) => expect.stringContaining(words)));
  });

  test.each([
    [{ labels: { [LABEL]: 'chart' } }, 'finds its pods by the value api'],
    [{ labels: { [LABEL]: 'web' } }, 'could be the service api or web'],
    [{ pod: { containers: [{ name: 'a' }, { name: 'b' }] } }, 'several containers'],
    [{ pod: { terminationGracePeriodSeconds: 10 } }, 'during its preStop sleep'],
    [{ pod: { volumes: [{ name: 'handfast-mesh', emptyDir: {} }] } }, 'is not the ConfigMap mesh'],
    [own(secret, { mountPath: '/tls/tls.crt', subPath: 'tls.crt' }), 'with a subPath'],
    [own(secret, { mountPath: '/tls/api' }), 'without the ConfigMap trust-bundle'],
    [env('HANDFAST_CONFIG', '/app/mesh.yaml'), 'would hide what the image has'],
    [env('HANDFAST_CERTS', 'certs'), 'no absolute path'],
  ])('%j is refused', (changes, problem) => {
    expect(() => inject(deployment(changes), { certManager: true })).toThrow(refusal('NOT_INJECTABLE', problem));
  });
});

describe('the text', () => {
  const OTHER = '# Not ours.\nkind:   ConfigMap\ndata: {a:   "api",\nb: yes}\n';
  const OURS = `apiVersion: apps/v1 # first
kind: Deployment
metadata:
  name: api
  creationTimestamp:
  annotations: { quoted: 'yes', version: "1.10", empty: '', none: ~, time: 12:30:45 }
spec:
  selector:
    matchLabels: &labels { app: mine }
  template:
    metadata:
      labels: *labels
    spec:
      enableServiceLinks: no
      securityContext: &user { runAsUser: 1_000 }
      # second
      containers:
      - name: app # third
        securityContext: { <<: *user, privileged: off }
        env: # fourth
        args:
        - |
          café
            ---
        - >-
          folded
          text
      volumes:
      - { name: own, secret: { secretName: own, defaultMode: 0440 } }
# fifth
`;

  test('comments, other documents and the meaning of every scalar are kept', () => {
    const { text } = inject(`${OTHER}---\n${OURS}--- # sixth\n${OTHER}`);
    expect(text.startsWith(`${OTHER}---\n`) && text.endsWith(`--- # sixth\n${OTHER}`)).toBe(true);
    expect(text.match(/(?<=# )[a-z]+/g)).toEqual(['first', 'second', 'third', 'fourth', 'fifth', 'sixth']);
    expect(text).toMatch(/Links: no\n[^]*privileged: off[^]*defaultMode: 0440/);

    const [before] = read(OURS);
    const { object, pod, container } = inject(OURS);
    expect(object.metadata).toEqual(before.metadata);
    expect(object.spec.selector).toEqual({ matchLabels: { app: 'mine' } });
    const { args, securityContext } = before.spec.template.spec.containers[0];
    expect(container).toMatchObject({ args, securityContext });
    expect(pod.volumes[0].secret.defaultMode).toBe(0o440);
  });

  test.each([
    ['CRLF and a BOM', Buffer.from(`\uFEFF${OURS.replaceAll('\n', '\r\n')}`)],
    ['UTF-16', Buffer.from(`\uFEFF${OURS}`, 'utf16le')],
  ])('%s give the same result', (_, bytes) => expect(inject(bytes).text).toBe(inject(OURS).text));

  test.each([undefined, 2, '\t'])('JSON with the indent %j stays JSON', (indent) => {
    const object = deployment({ container: { args: ['a\n"b"\u0007', 'x '.repeat(99)], stdin: true, env: null } });
    expect(JSON.parse(inject(JSON.stringify(object, undefined, indent)).text)).toEqual(inject(object).object);
  });

  test('what kubectl takes for a line break, or refuses, stays escaped', () => {
    const escaped = String.raw`"a\u0085b \u2028 \u2029 \u007f\u009b\ufeff\uffff"`;
    const object = deployment({ container: { args: ['HERE'] } });
    for (const input of [stringify(object).replace('HERE', escaped), JSON.stringify(object).replace('"HERE"', escaped)])
      expect(inject(input).text).toContain(escaped);
  });

  const bomb = Array.from({ length: 9 }, (_, n) => `a${n + 1}: &a${n + 1} [${`*a${n},`.repeat(9)}]`).join('\n');
  test.each([
    [
      'a template',
      `${OTHER}---\n${OURS.replace('name: api', 'name: api\n  {{- include "x" . }}')}`,
      'app.yaml:10: this is not valid YAML',
    ],
    ['a missing ---', OURS + OURS, 'a second `kind`'],
    ['mesh.yaml', 'trustDomain: t.internal\n', 'not a Kubernetes object'],
    ['a map for a list', stringify(deployment({ container: { env: { A: 'b' } } })), 'env must be a list'],
    ['Latin-1', Buffer.from(OURS, 'latin1'), 'neither UTF-8 nor UTF-16'],
    ['deep nesting', '['.repeat(100_000), 'deeper than 64'],
    ['an alias bomb', `a0: &a0 x\n${bomb}`, 'more than 100000 values'],
  ])('%s is refused', (_, input, problem) => expect(() => inject(input)).toThrow(refusal('FILE_INVALID', problem)));

  test('a document that is too long is refused, unless it is no workload', () => {
    const long = `note: ${'x'.repeat(3 * 2 ** 20)}\n`;
    expect(() => inject(OURS + long)).toThrow(refusal('FILE_TOO_LARGE', '3 MiB'));
    const bytes = Buffer.from(OTHER + long);
    expect(injectManifests(bytes, 'app.yaml', topology, {}).text).toHaveLength(bytes.length);
  });
});
