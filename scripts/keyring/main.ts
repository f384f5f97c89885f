import { describeTime, messageOf, parseDuration, shownPath } from '@handfast/base';
import type { StoredKey } from '@handfast/crypto';
import { Command, InvalidArgumentError, Option } from 'commander';
import { initKeyrings, readKeys, retireKey, rotateKeys, stateOf } from './keyrings.ts';

const data = process.env['SHOP_DATA']?.trim() || 'data';

const program = new Command('npm run keyring --')
  .description("Makes and rotates the shop's keys, in $SHOP_DATA/keyrings")
  .exitOverride(({ exitCode }) => process.exit(exitCode && 2));

program
  .command('init')
  .description('make the keys that are missing; safe to repeat')
  .action(async () => announce(await initKeyrings(data)));

program
  .command('status')
  .description('list the keys')
  .action(() => {
    const keys = readKeys(data);
    if (keys.length === 0) console.log(`${shownPath(data)} holds no keyrings. Run: npm run keyring -- init`);
    for (const key of keys) {
      const cells = [key.kid, key.alg, stateOf(key, keys, Date.now()), `from ${describeTime(key.nbf * 1000)}`];
      console.log(cells.map((cell) => cell.padEnd(12)).join(''));
    }
  });

program
  .command('rotate [keys...]')
  .description('add a new version of these keys, or of all; old data still opens')
  .addOption(
    new Option('--after <time>', 'how long replicas get to load it before it is used')
      .argParser(duration)
      .default(300_000, '5m'),
  )
  .action(async (names: string[], { after }: { after: number }) =>
    announce(await rotateKeys(data, names, new Date(Date.now() + after))),
  );

program
  .command('retire <kid>')
  .description('remove an old signing key, such as session-1; what it signed stops verifying')
  .action(async (kid: string) => {
    await retireKey(data, kid);
    console.log(`✓ Removed ${kid}`);
  });

await program.parseAsync().catch((error: unknown) => {
  console.error(`✗ ${messageOf(error)}`);
  process.exitCode = 1;
});

function announce(added: StoredKey[]): void {
  for (const { kid, alg, nbf } of added) console.log(`✓ Made ${kid} (${alg}), used from ${describeTime(nbf * 1000)}`);
  if (added.length === 0) console.log('✓ No key is missing');
}

function duration(text: string): number {
  const ms = parseDuration(text);
  if (ms === undefined || ms > 365 * 86_400_000)
    throw new InvalidArgumentError('Give a time of up to a year, such as 0s, 5m or 1h.');
  return ms;
}
