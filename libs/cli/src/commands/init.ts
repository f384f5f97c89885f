import { once } from 'node:events';
import { existsSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { codeOf, HandfastError, printable, shownPath } from '@handfast/base';
import { WORLD_READABLE, writeAtomically } from '@handfast/certs';
import { isServiceName, parseTopology, SERVICE_NAME_RULE } from '@handfast/topology';
import type { Command } from 'commander';
import { locationsOf, siteOf } from '../arguments.ts';
import { note, print } from '../terminal.ts';
import { initAndReport } from './certs-issue.ts';

const DEFAULT_SERVICES = ['web', 'api'];
const FIRST_PORT = { https: 7101, admin: 9201 };

export function initCommand(program: Command): void {
  program
    .command('init')
    .description('write a starter mesh.yaml and its certificates')
    .argument('[service...]', 'the services; the first may call the others (default: web api)')
    .action(async (given: string[], _options: object, command: Command) => {
      const bad = given.find((name) => !isServiceName(name));
      if (bad !== undefined)
        command.error(`error: "${printable(bad)}" cannot be the name of a service. ${SERVICE_NAME_RULE}`);
      const { config, certs } = locationsOf(command);
      if (existsSync(config)) return keep(config, given, command);

      const text = await starterFor(given.length > 0 ? [...new Set(given)] : DEFAULT_SERVICES);
      writeAtomically(config, text, WORLD_READABLE);
      try {
        await initAndReport({ topology: parseTopology(text, shownPath(config)), certs });
      } catch (error) {
        rmSync(config);
        throw error;
      }
      print(`✓ ${shownPath(config)}: says who may call what`);
      note('To keep the certificates fresh, leave this running: handfast certs rotate --watch');
    });
}

async function keep(config: string, names: string[], command: Command): Promise<void> {
  const site = siteOf(command);
  const absent = names.filter((name) => !site.topology.services.has(name));
  if (absent.length > 0) {
    const fix = `Add ${absent.join(', ')} under \`services\` there, and run: handfast certs init`;
    throw new HandfastError('FILE_EXISTS', `${shownPath(config)} exists already`, fix);
  }
  note(`Keeping ${shownPath(config)} as it is.`);
  await initAndReport(site);
}

async function starterFor(names: string[]): Promise<string> {
  const next = { ...FIRST_PORT };
  const port = async (kind: keyof typeof next) => {
    while (await isTaken(next[kind])) next[kind]++;
    return next[kind]++;
  };
  const lines = ['trustDomain: example.internal', 'certificates: { ttl: 24h }', 'services:'];
  for (const [index, name] of names.entries()) {
    const [key, caller] = [name, names[0]].map((each) => (each === 'null' ? '"null"' : each));
    lines.push(`  ${key}:`);
    if (index > 0 || names.length === 1)
      lines.push(`    https: ${await port('https')} # grpc and tcp ports are written the same way`);
    lines.push(`    admin: ${await port('admin')} # /readyz, /status and /metrics`);
    if (index > 0)
      lines.push(
        '    allow: # all else is denied; other rules look like pkg.Service/Method, POST /items/* or tcp',
        `      ${caller}: [GET /hello]`,
      );
  }
  return `${lines.join('\n')}\n`;
}

async function isTaken(port: number): Promise<boolean> {
  const server = createServer();
  try {
    await once(server.listen(port, '127.0.0.1'), 'listening');
    await once(server.close(), 'close');
    return false;
  } catch (error) {
    return codeOf(error) === 'EADDRINUSE';
  }
}
