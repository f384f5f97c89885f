import { fileURLToPath } from 'node:url';
import type { UserConfig } from 'tsdown';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** How the shop's code is bundled, for the image and for one service alike. */
export const bundling: UserConfig = {
  format: 'esm',
  platform: 'node',
  target: 'node24',
  tsconfig: `${ROOT}/tsconfig.base.json`,
  dts: false,
  // Other people's packages stay in node_modules, where they find their own files and scanners find their versions.
  // @oxc-project/runtime is no package of the image: it names the bundler's own helpers.
  deps: { alwaysBundle: [/^@handfast\//], neverBundle: [/^(?!(@?handfast|@oxc-project\/runtime)(\/|$))[@a-z]/] },
};
