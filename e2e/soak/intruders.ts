import { eventually } from '@handfast/mesh-fixtures/wait-for';
import { createTestMesh } from 'handfast/testing';
import { doorsOf, enter, pairOf } from './peer.ts';

const KNOCK_MS = 50;
const REVOKE_MS = 2000;
/** The second replicas may be in the middle of a restart. */
const LOAD_CRL_MS = [10_000, 60_000];
/** Only a server that names the right reason has refused. A timeout, a closed port or a silent close proves nothing. */
const REASONS = {
  revoked: 'CERT_REVOKED',
  'foreign CA': 'UNKNOWN_CA',
  'no certificate': 'CLIENT_CERT_REQUIRED',
  'no rule': 'POLICY_DENIED',
};

/** Peers that must be refused try every mesh port, through all the rotations and restarts. */
export async function keepIntruding(run, shop, operator) {
  const doors = doorsOf(shop);
  const kinds = Object.keys(REASONS);
  // The gateway's own ID, from another CA.
  const foreign = await createTestMesh({ services: { gateway: {} } });
  const pairs = { 'foreign CA': await pairOf(foreign, 'gateway'), 'no certificate': {} };
  await foreign.close();
  run.require(...kinds.map((kind) => `refused: ${kind}`), 'revocations: open connections closed');

  async function knock(kind, door, isKin) {
    const pair = kind === 'no rule' ? await pairOf(shop.mesh, 'outsider') : pairs[kind];
    if (!pair) return;
    const peer = await enter(shop, door, pair, { isKin });
    const answer = await peer?.ask();
    peer?.leave();

    const passedGate = peer?.verdict === 'OK' || answer !== undefined;
    const reason = passedGate ? answer : peer?.verdict;
    if (answer === 'served' || (passedGate && kind !== 'no rule')) run.fail(`a peer got into ${door.service}: ${kind}`);
    else if (reason === REASONS[kind]) run.count(`refused: ${kind}`);
    else if (!peer) run.count('not counted as refused: no handshake');
    else if (reason) run.count(`not counted as refused: ${kind}, answered ${reason}`);
    else run.count(`not counted as refused: ${isKin ? 'no answer' : 'a plain TLS client, which is told no reason'}`);
  }
  run.repeat(KNOCK_MS, (turn) => {
    const round = Math.floor(turn / kinds.length);
    return knock(kinds[turn % kinds.length], doors[round % doors.length], round % 3 > 0);
  });

  // The mole is admitted, shows that it is served, and is revoked with its connections open.
  run.repeat(REVOKE_MS, async () => {
    await operator.ask('issue', 'mole');
    const pair = await pairOf(shop.mesh, 'mole');
    const visits = await Promise.all(
      doors.map(async (door) => {
        const server = shop.children.get(`${door.service}/${door.replica}`);
        const peer = await enter(shop, door, pair, { isKin: true });
        return { door, server, peer, wasServed: (await peer?.ask()) === 'served' };
      }),
    );
    const counts = await operator.ask('revoke', 'mole');
    await Promise.all(doors.map((door) => crlLoaded(shop, door, counts).catch(({ message }) => run.fail(message))));
    pairs.revoked = pair;
    run.count('revocations');
    for (const { door, server, peer, wasServed } of visits) {
      if ((await peer?.ask()) === 'served') run.fail(`${door.service} went on serving a revoked peer's connection`);
      else if (wasServed && !peer.socket.writable && !server.killed) run.count('revocations: open connections closed');
      peer?.leave();
    }
  });
}

/** From the moment that a server reports the revocation, it may serve the peer nothing more. */
function crlLoaded({ statusOf }, { service, replica }, counts) {
  return eventually(async () => {
    const { roots, revokedBy } = await statusOf(service, replica);
    if (roots.some((root) => (revokedBy[root] ?? 0) < (counts[root] ?? 0)))
      throw new Error(`${service}/${replica} did not load a CRL in ${LOAD_CRL_MS[replica] / 1000} s`);
  }, LOAD_CRL_MS[replica]);
}
