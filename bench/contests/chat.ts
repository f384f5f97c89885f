import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { initKeyrings } from '@handfast/scripts/keyrings';
import { createTestMesh, type TestMesh } from 'handfast/testing';
import { Child } from '../harness/child.ts';
import { inRounds } from '../harness/rounds.ts';
import { median } from '../harness/statistics.ts';
import { residentBytes } from '../harness/usage.ts';
import type { Contest } from './comparison.ts';
import { freePort, untilOpen } from './ports.ts';
import { GO_PEER, serviceNamed } from './programs.ts';

const [BURST, REPEATS] = [20, 5];
/** One address and one user play the whole crowd, so their limits are raised. They are still counted. */
const SETTINGS = {
  SHOP_DEMO_SIGN_IN: '1',
  SHOP_REQUESTS_PER_MINUTE: '1000000',
  SHOP_MESSAGES_PER_MINUTE: '1000000',
  SHOP_SOCKETS_PER_USER: '20000',
};

type Hub = (mesh: TestMesh) => Promise<{ port: number; processes: Child[] }>;
type Figures = Record<'one' | 'burst' | 'kilobytes', number>;

export const chat: Contest = async (rounds) => {
  const { ours, theirs } = await inRounds(rounds, {
    ours: () => measure(shop, 5000),
    theirs: () => measure(goHub, 5000),
  });
  const of = (figure: keyof Figures) => ({ ours: pick(ours, figure), theirs: pick(theirs, figure) });
  const against = 'Go hub with gorilla/websocket';
  const held = { work: 'Memory for each of 5,000 WebSockets', unit: 'KB', ...of('kilobytes') };
  return [
    { work: `${BURST} messages to 5,000 WebSockets`, against, unit: 'ms', ...of('burst'), target: ['at most', 0.5] },
    { work: 'One message to 5,000 WebSockets', against, unit: 'ms', ...of('one'), target: ['at most', 1.25] },
    { ...held, against },
    { ...held, against: 'a budget', theirs: ours.map(() => 60), target: ['at most', 1] },
  ];
};

export const chatScale: Contest = async (rounds) => {
  const { ours, theirs } = await inRounds(rounds, {
    ours: () => measure(shop, 10_000),
    theirs: () => measure(shop, 1000),
  });
  const of = (figure: keyof Figures) => ({ against: '1,000', ours: pick(ours, figure), theirs: pick(theirs, figure) });
  return [
    { work: `${BURST} messages to 10,000 WebSockets`, unit: 'ms', ...of('burst') },
    { work: 'One message to 10,000 WebSockets', unit: 'ms', ...of('one') },
    { work: 'Memory for each of 10,000 WebSockets', unit: 'KB', ...of('kilobytes') },
  ];
};

const pick = (rounds: Figures[], figure: keyof Figures) => rounds.map((figures) => figures[figure]);

/** Fresh processes, since memory that has been taken is seldom given back. */
async function measure(hub: Hub, clients: number): Promise<Figures> {
  const mesh = await createTestMesh({
    services: {
      gateway: { public: 1 },
      orders: { grpc: 1 },
      chat: { grpc: 1, allow: { gateway: ['shop.v1.Chat/*'] } },
    },
  });
  try {
    const { port, processes } = await hub(mesh);
    const crowd = new Child(GO_PEER, ['crowd'], mesh.env);
    const kilobytes = () => processes.reduce((sum, child) => sum + residentBytes(child), 0) / 1000;
    const broadcasts = async (messages: number) => {
      const times: number[] = [];
      while (times.length < REPEATS) times.push(await sleep(100).then(() => crowd.ask<number>('send', { messages })));
      return median(times);
    };

    await crowd.ask('join', { port, clients: 1 });
    await broadcasts(1);
    const before = kilobytes();
    await crowd.ask('join', { port, clients: clients - 1 });
    await broadcasts(1);
    const figures = {
      one: await broadcasts(1),
      burst: await broadcasts(BURST),
      kilobytes: (kilobytes() - before) / clients,
    };
    await Promise.all([crowd, ...processes].map((child) => child.stop()));
    return figures;
  } finally {
    await mesh.close();
  }
}

const shop: Hub = async (mesh) => {
  const data = join(mesh.config, '../data');
  mkdirSync(data);
  await initKeyrings(data);
  const env = { ...mesh.env, ...SETTINGS, SHOP_DATA: data };
  const processes = ['chat', 'gateway'].map((name) => new Child(process.execPath, [serviceNamed(name)], env));
  const [[port = 0], [chatPort = 0]] = [mesh.ports('gateway', 'public'), mesh.ports('chat', 'grpc')];
  await Promise.all([untilOpen(port), untilOpen(chatPort)]);
  return { port, processes };
};

const goHub: Hub = async (mesh) => {
  const [port, hub] = [await freePort(), new Child(GO_PEER, ['hub'], mesh.env)];
  await hub.ask('serve', { port });
  return { port, processes: [hub] };
};
