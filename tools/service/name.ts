import { printable } from '@handfast/base';
import { isServiceName, type Topology } from '@handfast/topology';
import { getProjects, type Tree } from '@nx/devkit';

/** The kind overlay's stores, the image's other program, what generated objects are named, and YAML's word for nothing. */
const RESERVED = /^(postgres|redis|acme-revoke|default|null)$|-public$/;

/** git, jest or Docker would pass over a folder of this name. */
const IGNORED = /^(dist|coverage|fixtures|generated|differential|keyrings)$/;

export function checkName(tree: Tree, { services }: Topology, name: string): void {
  // A Kubernetes Service has to begin with a letter.
  if (!isServiceName(name) || !/^[a-z]/.test(name)) {
    const rule = 'Use up to 63 lower-case letters, digits and inner hyphens, beginning with a letter.';
    throw new Error(`"${printable(name)}" cannot be the name of a service. ${rule}`);
  }
  const [holder] = [
    ...(services.has(name) ? ['a service in mesh.yaml'] : []),
    ...(getProjects(tree).has(name) ? ['a project'] : []),
    ...[`services/${name}`, `k8s/base/${name}.yaml`].filter((path) => tree.exists(path)),
    ...(RESERVED.test(name) ? ['a part of the deployment'] : []),
    ...(IGNORED.test(name) ? ['a kind of folder that tools ignore'] : []),
  ];
  if (holder) throw new Error(`The name "${name}" is taken by ${holder}. Choose another.`);
}
