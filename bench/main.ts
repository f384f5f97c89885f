import { cpus, totalmem } from 'node:os';
import { Argument, Command, InvalidArgumentError } from 'commander';
import { certs } from './contests/certs.ts';
import { chat, chatScale } from './contests/chat.ts';
import { type Comparison, report } from './contests/comparison.ts';
import { echo } from './contests/echo.ts';
import { fetch } from './contests/fetch.ts';
import { grpc } from './contests/grpc.ts';
import { memory } from './contests/memory.ts';
import { closeMeshes } from './contests/pair.ts';
import { buildPrograms, toolVersions } from './contests/programs.ts';
import { rotation } from './contests/rotation.ts';
import { scan } from './contests/scan.ts';
import { stopChildren } from './harness/child.ts';

const CONTESTS = { grpc, fetch, rotation, memory, chat, 'chat-scale': chatScale, scan, echo, certs };
type Name = keyof typeof CONTESTS;

await new Command('npm run bench --')
  .description('Measures Handfast beside its alternatives. Exits 1 if a contest cannot be run, not if it is lost.')
  .addArgument(new Argument('[contest...]', 'default: all').choices(Object.keys(CONTESTS)))
  .option('--rounds <n>', 'how often each contender is measured', roundsArgument, 5)
  .action((names: Name[], { rounds }: { rounds: number }) =>
    run(names.length > 0 ? names : (Object.keys(CONTESTS) as Name[]), rounds).catch((error: Error) => {
      console.error(error.message);
      process.exitCode = 1;
    }),
  )
  .parseAsync();

async function run(names: Name[], rounds: number): Promise<void> {
  const versions = [`node ${process.versions.node}`, ...toolVersions()];
  console.error('Building…');
  buildPrograms();
  // Each contender runs on its own defaults, and reaches nothing but the others.
  for (const name of Object.keys(process.env))
    if (/^(HANDFAST_|SHOP_|SPIFFE_|OTEL_|NODE_|GRPC_|DATABASE_URL|REDIS_URL)/.test(name)) delete process.env[name];

  const comparisons: Comparison[] = [];
  for (const name of names) {
    console.error(`Measuring ${name}…`);
    comparisons.push(...(await CONTESTS[name](rounds).finally(() => stopChildren().then(closeMeshes))));
  }
  console.log(
    `${cpus().length} × ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB; ${versions.join(', ')}`,
  );
  console.log(`Medians of ${rounds} rounds, with the least and the most in brackets.\n\n${report(comparisons)}`);
}

function roundsArgument(text: string): number {
  if (/^[1-9]\d?$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a number from 1 to 99.');
}
