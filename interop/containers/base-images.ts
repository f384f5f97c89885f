// No registry is in reach, so the images that the Dockerfile and the overlay start from are made of local programs.
import { execFileSync } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';

const output = (program, ...args) => execFileSync(program, args, { encoding: 'utf8' }).trim();
const which = (name) => output('bash', '-c', 'type -P "$0"', name);
const librariesOf = (program) => output('ldd', program).match(/\/\S+(?= \(0x)/g) ?? [];

/** Node 24 and npm, where the official image has them. Returns the flags that build a Dockerfile on it. */
export function importNodeImage() {
  const node = `interop/node_modules/node-linux-${process.arch}/bin/node`;
  if (!existsSync(node)) throw new Error('Node 24 is not installed. Run: npm ci --prefix interop');
  importImage('node-base', { programs: { '/usr/local/bin/node': node } }, (root) => {
    copy(dirname(dirname(realpathSync(which('npm')))), join(root, 'usr/local/lib/node_modules/npm'));
    symlinkSync('../lib/node_modules/npm/bin/npm-cli.js', join(root, 'usr/local/bin/npm'));
    // Native packages need this part of the C library, which Node itself does not.
    const librt = join(dirname(librariesOf(node).find((path) => path.includes('/libc.so'))), 'librt.so.1');
    copy(librt, join(root, librt));
    // `npm ci` really runs, from what the checkout's own `npm ci` has left in the cache.
    mkdirSync(join(root, 'usr/local/etc'));
    const settings = `offline=true\ncache=/npm-cache\nregistry=${output('npm', 'config', 'get', 'registry')}\n`;
    writeFileSync(join(root, 'usr/local/etc/npmrc'), settings);
  });
  return `--build-arg BASE_IMAGE=node-base --volume '${output('npm', 'config', 'get', 'cache')}:/npm-cache:O'`;
}

/** Debian's PostgreSQL and Redis, under the names of the images that they stand in for. */
export function importStoreImages(names) {
  const version = Math.max(...readdirSync('/usr/lib/postgresql').map(Number));
  const home = `/usr/lib/postgresql/${version}`;
  const own = [`${home}/bin/initdb`, `${home}/bin/postgres`, `${home}/lib/plpgsql.so`, `${home}/lib/dict_snowball.so`];
  const programs = Object.fromEntries([...own, which('redis-server')].map((path) => [path, path]));
  importImage('stores', { programs, path: `${home}/bin:` }, (root) => {
    for (const folder of [`/usr/share/postgresql/${version}`, '/usr/share/zoneinfo/UTC'])
      copy(folder, join(root, folder));
    writeFileSync(join(root, 'etc/passwd'), 'postgres:x:999:999::/:/bin/sh\n', { flag: 'a' });
  });
  output('podman', 'tag', 'stores', ...names);
}

function importImage(name, { programs, path = '' }, addMore) {
  const root = mkdtempSync('/var/tmp/image-');
  const basics = {
    '/bin/sh': which('sh'),
    '/bin/rm': which('rm'),
    '/bin/mv': which('mv'),
    '/usr/bin/env': which('env'),
  };
  for (const [target, source] of Object.entries({ ...basics, ...programs })) {
    copy(source, join(root, target));
    for (const library of librariesOf(source)) copy(library, join(root, library));
  }
  for (const folder of ['etc', 'tmp', 'root']) mkdirSync(join(root, folder));
  writeFileSync(join(root, 'etc/passwd'), 'root:x:0:0::/root:/bin/sh\n');
  addMore(root);
  const variable = `ENV PATH=${path}/usr/local/bin:/usr/bin:/bin`;
  const pack = 'chmod 755 "$0" && tar -C "$0" -c . | podman import --quiet --change "$1" - "$2"';
  output('bash', '-o', 'pipefail', '-c', pack, root, variable, name);
  rmSync(root, { recursive: true });
}

function copy(source, target) {
  if (existsSync(target)) return;
  mkdirSync(dirname(target), { recursive: true });
  // Debian links a sample configuration and dictionaries from elsewhere.
  output('cp', '--recursive', '--dereference', source, target);
}
