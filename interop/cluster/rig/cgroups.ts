import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { until } from '@handfast/mesh-fixtures/until';

const PREFIX = 'handfast-cluster-';
// With the usual weight, the whole cluster would get as much processor time as one busy process beside it.
const WEIGHTS = { 'cpu.shares': '8192', 'cpu.weight': '800' };
const LIMITS = { 'memory.limit_in_bytes': '12G', 'memory.max': '12G', 'pids.max': '6000' };

/** Makes the cluster a group in each hierarchy, and returns their folders. */
export async function makeCgroups() {
  const groups = [];
  for (const parent of parents()) {
    await removeCgroups(abandonedIn(parent));
    const group = join(parent, `${PREFIX}${process.pid}`);
    mkdirSync(group);
    groups.push(group);
    // A new cpuset has no processor, and takes no process until it has.
    for (const file of ['cpuset.cpus', 'cpuset.mems'].filter((name) => existsSync(join(parent, name))))
      writeFileSync(join(group, file), readFileSync(join(parent, file)));
    for (const [file, value] of Object.entries({ ...LIMITS, ...WEIGHTS }))
      if (existsSync(join(group, file))) writeFileSync(join(group, file), value);
  }
  return groups;
}

/** The kernel refuses while a group has a process, so this also shows that none is left. */
export async function removeCgroups(groups) {
  for (const group of groups) await until(() => removeTree(group), 30_000);
}

function removeTree(group) {
  for (const entry of readdirSync(group, { withFileTypes: true }))
    if (entry.isDirectory()) removeTree(join(group, entry.name));
  rmdirSync(group);
}

/** Under version 1 these are our own groups, whose limits then hold for the cluster. Version 2 allows no child there. */
function parents() {
  const own = readFileSync('/proc/self/cgroup', 'utf8').trim().split('\n');
  const listing = execFileSync('findmnt', ['--json', '--list', '--types=cgroup,cgroup2'], { encoding: 'utf8' });
  return JSON.parse(listing).filesystems.map(({ target, fstype, options }) => {
    if (target === '/sys/fs/cgroup') return target;
    const isHere = (controllers) =>
      fstype === 'cgroup2' ? controllers === '' : options.split(',').includes(controllers.split(',')[0]);
    const [, , path] = own.map((line) => line.split(':')).find(([, controllers]) => isHere(controllers));
    return join(target, path);
  });
}

/** A run that is killed takes its processes with it, but not its empty groups. */
const abandonedIn = (parent) =>
  readdirSync(parent)
    .filter((name) => name.startsWith(PREFIX) && !existsSync(`/proc/${name.slice(PREFIX.length)}`))
    .map((name) => join(parent, name));
