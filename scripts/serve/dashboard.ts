import { Program } from './program.ts';

/** Resolves with its address. If it cannot start, the shop runs without it. */
export function startDashboard(cli: string, add: (program: Program) => Program): Promise<string | undefined> {
  const port = process.env['SHOP_DASHBOARD_PORT']?.trim();
  const program = add(new Program('dashboard', [cli, 'dashboard', ...(port ? ['--port', port] : [])]));
  const { child, ended } = program.start();
  return new Promise((resolve) => {
    child.stdout?.once('data', (line) => resolve(/http:\S+/.exec(String(line))?.[0]));
    void ended.then(() => {
      if (child.exitCode) program.say('going on without it. Here, SHOP_DASHBOARD_PORT sets its --port.');
      resolve(undefined);
    });
  });
}
