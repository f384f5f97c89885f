import { defineConfig } from 'tsdown';

const libraries = {
  index: 'libs/mesh/src/index.ts',
  certs: 'libs/acme/src/exported.ts',
  nest: 'libs/mesh/src/frameworks/nest.ts',
  'nice-grpc': 'libs/mesh/src/frameworks/nice-grpc.ts',
  probe: 'libs/probe/src/exported.ts',
  testing: 'libs/testing/src/index.ts',
};

// ES modules import the CommonJS build too. With a second build, a process could hold two meshes that know nothing
// of each other's callers, request scopes or error class.
const shared = { format: 'cjs', platform: 'node', target: 'node20.19', tsconfig: 'tsconfig.base.json' } as const;

export default defineConfig([
  {
    ...shared,
    name: 'code',
    entry: { ...libraries, handfast: 'libs/cli/src/main.ts' },
    dts: false,
    // jose is published only as an ES module, and only `certs backup` needs it.
    deps: { onlyBundle: ['jose'] },
    // jest cannot run import() from CommonJS without a flag.
    outputOptions: { dynamicImportInCjs: false },
  },
  {
    ...shared,
    entry: libraries,
    format: 'esm',
    dts: { eager: true, emitDtsOnly: true },
    outExtensions: () => ({ js: '.cjs', dts: '.d.cts' }),
  },
]);
