import { readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'tsdown';

const root = fileURLToPath(new URL('../..', import.meta.url));
const services = readdirSync(`${root}/services`);

export default defineConfig({
  cwd: root,
  entry: {
    ...Object.fromEntries(services.map((name) => [name, `services/${name}/src/main.ts`])),
    'acme-revoke': 'services/gateway/src/acme-revoke.ts',
    handfast: 'libs/cli/src/main.ts',
  },
  // The gateway looks for its page in ../page.
  outDir: 'k8s/dist/bin',
  copy: [
    { from: 'services/gateway/page', to: 'k8s/dist' },
    { from: 'LICENSE', to: 'k8s/dist' },
  ],
  format: 'esm',
  platform: 'node',
  target: 'node24',
  dts: false,
  // Other people's packages stay in node_modules, where they find their own files and scanners find their versions.
  // @oxc-project/runtime is no package of the image: it names the bundler's own helpers.
  deps: { neverBundle: [/^(?!(@?handfast|@oxc-project\/runtime)(\/|$))[@a-z]/] },
});
