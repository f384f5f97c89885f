import { type Command, InvalidArgumentError } from 'commander';
import { locationsOf } from '../arguments.ts';
import { print } from '../terminal.ts';

export function dashboardCommand(program: Command): void {
  program
    .command('dashboard')
    .description('serve a live page of the mesh on loopback: traffic, certificates, rotations and refusals')
    .option('--port <port>', 'the port on 127.0.0.1; 0 takes a free one', portArgument, 9100)
    .action(async ({ port }: { port: number }, command: Command) => {
      const { startDashboard } = await import('../dashboard/server.ts');
      const dashboard = await startDashboard(locationsOf(command), port);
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
