import { Child } from '../harness/child.ts';
import { inRounds } from '../harness/rounds.ts';
import type { Contest } from './comparison.ts';
import { webAndApi } from './pair.ts';
import { freePort } from './ports.ts';
import { GO_PEER, HANDFAST } from './programs.ts';
import { timed } from './whole-process.ts';

/** The size and the window are the command's defaults. */
const LOAD = { size: 16_384, window: 16, count: 100_000 };

export const echo: Contest = async (rounds) => {
  const { certs, env } = await webAndApi();
  const files = (name: string) =>
    Object.entries({ cert: 'tls.crt', key: 'tls.key', ca: 'ca.crt' }).map(
      ([flag, file]) => `--${flag}=${certs}/${name}/${file}`,
    );
  const [ourPort, theirPort] = [await freePort(), await freePort()];
  await new Child(process.execPath, [HANDFAST, 'echo', 'serve', String(ourPort), ...files('api')]).line();
  await new Child(GO_PEER, ['echo'], env).ask('serve', { port: theirPort });
  const goClient = new Child(GO_PEER, ['echo'], env);

  const contenders = {
    async ours() {
      const load = Object.entries(LOAD).map(([flag, value]) => `--${flag}=${value}`);
      const args = [HANDFAST, 'echo', 'send', String(ourPort), '--json', ...load, ...files('web')];
      return (JSON.parse(timed(process.execPath, args).stdout) as { bytesPerSecond: number }).bytesPerSecond / 1e6;
    },
    theirs: async () => (await goClient.ask<number>('send', { port: theirPort, ...LOAD })) / 1e6,
  };
  await inRounds(1, contenders);
  const got = await inRounds(rounds, contenders);
  return [
    { work: '`echo` over mutual TLS', against: "Go's crypto/tls", unit: 'MB/s', ...got, target: ['at least', 0.7] },
  ];
};
