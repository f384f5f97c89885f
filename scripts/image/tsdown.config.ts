import { existsSync, readdirSync } from 'node:fs';
import { defineConfig } from 'tsdown';
import { bundling, ROOT } from './bundling.ts';

const services = readdirSync(`${ROOT}/services`).filter((name) => existsSync(`${ROOT}/services/${name}/src/main.ts`));

export default defineConfig({
  ...bundling,
  cwd: ROOT,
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
});
