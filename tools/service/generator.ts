import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { decodeText } from '@handfast/base';
import { cleanYaml, parseTopology, PORT_KINDS, type Topology } from '@handfast/topology';
import type { Tree } from '@nx/devkit';
import { format, resolveConfig } from 'prettier';
import { type Document, isCollection, parseDocument, stringify } from 'yaml';
import { finish } from './finish.ts';
import { checkName } from './name.ts';

const TEMPLATES = fileURLToPath(new URL('templates', import.meta.url));
const AUTOSCALERS = 'k8s/overlays/production/autoscalers.yaml';

/** Nx writes nothing until this has resolved, and then runs the function that it gives. */
export async function addService(tree: Tree, { name }: { name: string }): Promise<() => void> {
  const read = (path: string) => decodeText(tree.read(path) ?? Buffer.alloc(0));
  const topology = parseTopology(read('mesh.yaml'), 'mesh.yaml');
  checkName(tree, topology, name);

  const ports = { https: unusedPort(topology, 7001), admin: unusedPort(topology, 9101) };
  // Kubernetes reads YAML 1.1, in which `no` and `on` are not text.
  const values: Record<string, string> = {
    name,
    yamlName: stringify(name, { version: '1.1' }).trim(),
    ...ports,
  };
  const fill = (template: string) =>
    readFileSync(join(TEMPLATES, template), 'utf8').replaceAll(/<%= (\w+) %>/g, (_, key: string) => values[key] ?? '');

  const files = new Map([
    ['mesh.yaml', edited(read('mesh.yaml'), (mesh) => addEntry(mesh, name, ports))],
    [`k8s/base/${name}.yaml`, fill('workload.yaml.template')],
    [
      'k8s/base/kustomization.yaml',
      edited(read('k8s/base/kustomization.yaml'), (base) => base.addIn(['resources'], `${name}.yaml`)),
    ],
    [AUTOSCALERS, `${read(AUTOSCALERS).trimEnd()}\n---\n${fill('autoscaler.yaml.template')}`],
  ]);
  for (const path of readdirSync(join(TEMPLATES, 'project'), { recursive: true, encoding: 'utf8' })) {
    if (path.endsWith('.template'))
      files.set(join('services', name, path.replace(/\.template$/, '')), fill(join('project', path)));
  }
  for (const [filepath, text] of files)
    tree.write(filepath, await format(text, { ...(await resolveConfig(join(tree.root, filepath))), filepath }));
  return () => finish(tree.root, name);
}

function unusedPort({ services }: Topology, from: number): string {
  const addresses = [...services.values()].flatMap((service) => PORT_KINDS.flatMap((kind) => service[kind]));
  let port = from;
  while (addresses.some((address) => address.port === port)) port++;
  return String(port);
}

function addEntry(mesh: Document, name: string, ports: object): void {
  const key = Object.assign(mesh.createNode(name), { spaceBefore: true });
  const services = mesh.get('services');
  if (isCollection(services)) services.flow = false;
  mesh.addIn(['services'], mesh.createPair(key, ports));
}

/** Keeps the comments, the blank lines, and each value as it was typed. */
function edited(yaml: string, edit: (document: Document) => void): string {
  const document = parseDocument(cleanYaml(yaml), { schema: 'failsafe' });
  edit(document);
  return document.toString({ lineWidth: 0 });
}
