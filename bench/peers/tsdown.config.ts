import { defineConfig } from 'tsdown';

// The peers run as plain JavaScript against the built package, so that no loader is measured with them.
export default defineConfig({
  entry: 'main.ts',
  outDir: '../dist',
  platform: 'node',
  dts: false,
  deps: { neverBundle: [/^[@a-z]/] },
});
