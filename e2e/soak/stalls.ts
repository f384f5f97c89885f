import { once } from 'node:events';
import { connect } from 'node:net';
import { duplexPair } from 'node:stream';
import { connect as connectTls } from 'node:tls';
import { doorsOf } from './peer.ts';

const EVERY_MS = 1000;
/** The mesh allows a handshake 5 s and the gateway 10 s. */
const PATIENCE_MS = 20_000;

/** Ways to begin a handshake and never finish it. */
const STALLS = {
  'says nothing': () => {},
  'sends half a hello': (socket, hello) => socket.write(hello.subarray(0, hello.length / 2)),
  'sends only a hello': (socket, hello) => socket.write(hello),
  'sends a byte a second': (socket, hello) => {
    let sent = 0;
    const timer = setInterval(() => socket.write(hello.subarray(sent, ++sent)), 1000);
    socket.once('close', () => clearInterval(timer));
  },
};

/** Stalls handshakes on every mesh port and public port. The server has to end each. */
export function keepStalling(run, shop) {
  const ports = [
    ...doorsOf(shop).map(({ service, replica, port }) => ({ side: 'mesh', name: `${service}/${replica}`, port })),
    ...shop.gateways.map(({ port }, replica) => ({ side: 'public', name: `gateway/${replica}`, port })),
  ];
  const ended = (side) => `stalled handshakes: timed out on a ${side} port`;
  run.require(ended('mesh'), ended('public'));

  async function stall({ side, name, port }, [way, begin]) {
    const [server, hello] = [shop.children.get(name), await clientHello()];
    const socket = connect(port, '127.0.0.1').on('error', () => {});
    if (!(await once(socket, 'connect').catch(() => false))) return;
    let isHeld = false;
    const timer = setTimeout(() => ((isHeld = true), socket.destroy()), PATIENCE_MS);
    begin(socket.resume(), hello);
    await new Promise((resolve) => socket.once('close', resolve));
    clearTimeout(timer);
    if (isHeld) run.fail(`${name} waited ${PATIENCE_MS / 1000} s for a client that ${way}`);
    else run.count(server.killed ? 'stalled handshakes: ended by a restart' : ended(side));
  }
  run.repeat(EVERY_MS, (turn) => {
    const ways = Object.entries(STALLS);
    for (const port of ports) run.spawn(() => stall(port, ways[turn % ways.length]));
  });
}

async function clientHello() {
  const [near, far] = duplexPair();
  const client = connectTls({ socket: near });
  const [hello] = await once(far, 'data');
  client.destroy();
  return hello;
}
