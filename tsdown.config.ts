import { defineConfig } from 'tsdown';

export default defineConfig({
  entry: {
    index: 'libs/mesh/src/index.ts',
    certs: 'libs/certs/src/exported.ts',
    testing: 'libs/testing/src/index.ts',
    handfast: 'libs/cli/src/main.ts',
  },
  // ES modules import this build too. With a second one, a process could hold two meshes that know nothing of each
  // other's callers, request scopes or error class.
  format: 'cjs',
  platform: 'node',
  target: 'node20.19',
  dts: { eager: true, entry: ['libs/*/src/**/*.ts', '!libs/cli/**'] },
  // jose is published only as an ES module, and only `certs backup` needs it.
  deps: { onlyBundle: ['jose'] },
  // jest cannot run import() from CommonJS without a flag.
  outputOptions: { dynamicImportInCjs: false },
});
