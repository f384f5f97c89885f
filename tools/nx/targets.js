// Gives each project its targets, from the files that it has. nx.json says what they read and which are cached.
// It is JavaScript because Nx hands it to Node as it is.
import { posix } from 'node:path';

const MANIFEST = /(^|\/)(package|project)\.json$/;

/** @type {import('@nx/devkit').CreateNodes} */
export const createNodes = [
  '**/{package.json,project.json,tsconfig.json,*.ts}',
  (files) => {
    const manifests = new Map(files.filter((file) => MANIFEST.test(file)).map((file) => [posix.dirname(file), file]));
    /** @type {(path: string) => string} */
    const rootOf = (path) => (path === '.' || manifests.has(path) ? path : rootOf(posix.dirname(path)));
    return [...manifests].map(([root, manifest]) => {
      const own = files.filter((file) => rootOf(file) === root);
      return [manifest, { projects: { [root]: { targets: targetsOf(root, own) } } }];
    });
  },
];

/**
 * @param {string} root
 * @param {string[]} files
 */
function targetsOf(root, files) {
  /** @type {Record<string, import('@nx/devkit').TargetConfiguration>} */
  const targets = {};
  if (files.some((file) => file.endsWith('.ts')))
    targets['lint'] = { command: `oxlint --type-aware --deny-warnings ${root === '.' ? '*.config.*' : root}` };

  const tsconfigs = files.filter((file) => posix.basename(file) === 'tsconfig.json');
  if (tsconfigs.length > 0) targets['typecheck'] = { command: tsconfigs.map((file) => `tsc -p ${file}`).join(' && ') };

  // --ignore-scripts leaves out the installation that comes before `npm test`. --roots would swallow a filter after it.
  if (files.some((file) => file.endsWith('.test.ts')))
    targets['test'] = { command: `npm test --silent --ignore-scripts -- --roots=${root} --no-watchman` };

  if (posix.dirname(root) === 'services') {
    const name = posix.basename(root);
    targets['serve'] = { command: `node --import tsx scripts/serve/main.ts --watch ${name}`, continuous: true };
    targets['build'] = {
      command: 'tsdown --config ../../scripts/image/service.config.ts --log-level warn',
      options: { cwd: root },
    };
  }
  return targets;
}
