import { type Command, InvalidArgumentError } from 'commander';
import { locationsOf, siteOf } from '../arguments.ts';
import { print } from '../terminal.ts';

export function dashboardCommand(program: Command): void {
  program
    .command('dashboard')
    .description('serve a live page of the mesh on loopback: traffic, certificates, rotations and refusals')
    .option('--port <port>', 'the port on 127.0.0.1; 0 takes a free one', portArgument, 9100)
    .option('--context <name>', 'show every pod in this kubectl context')
    .action(async ({ port, context }: { port: number; context?: string }, command: Command) => {
      const { startDashboard } = await import('../dashboard/server.ts');
      const source =
        context === undefined
          ? await (await import('../dashboard/local-source.ts')).localSource(locationsOf(command))
          : await (await import('../dashboard/cluster-source.ts')).clusterSource(context, siteOf(command).topology);
      const dashboard = await startDashboard(source, port);
      const stopped = new Promise((resolve) => process.once('SIGINT', resolve).once('SIGTERM', resolve));
      print(`The dashboard is at ${dashboard.url}`);
      await stopped;
      await dashboard.close();
    });
}

function portArgument(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError('Give a number from 0 to 65535.');
}
