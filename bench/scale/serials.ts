import { cpSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { parseRevocationLists } from '@handfast/identity';
import { reservePort } from '@handfast/testing/free-port';
import type { Held, Timed } from './cost.ts';
import { expectEqual, megabytes, ms, start, type Trial, writeMesh } from './trial.ts';

const HANDSHAKES = 50;

export const revokedSerials: Trial = {
  title: 'Revoked serials',
  usual: 1000,
  rounds: 3,
  async run(serials, folder) {
    const [ca, api, web] = [start('ca'), start('member'), start('member')];
    const { port, release } = await reservePort();
    const config = writeMesh(folder, { api: { tcp: port, allow: { web: ['tcp'] } }, web: {}, other: {} });
    const [certs, frozen] = [join(folder, 'certs'), join(folder, 'frozen')];
    const crl = join(certs, 'api', 'ca.crl');
    await ca.ask('init', config);
    // The first join of a process loads code.
    await api.ask('join', { service: 'api', config });
    await api.ask('leave');
    await ca.ask('addPast', { config, serials: serials - 2 });
    await ca.ask('revoke', { config, service: 'other' });

    const before = await api.ask<Held>('held');
    const joined = await api.ask<Timed<void>>('join', { service: 'api', config });
    const after = await api.ask<Held>('held');
    await api.ask('serveTcp');
    // The client has a copy of its files, so that it takes no notice of its own revocation.
    cpSync(certs, frozen, { recursive: true });
    await web.ask('join', { service: 'web', config, certs: frozen });
    await web.ask('handshakes', HANDSHAKES);
    const handshakes = await web.ask<Timed<void>>('handshakes', HANDSHAKES);

    await web.ask('connect');
    const revoked = await ca.ask<Timed<number>>('revoke', { config, service: 'web' });
    const cut = (await web.ask<number>('outcome')) - statSync(crl).mtimeMs;
    expectEqual('Serials in the CRL', parseRevocationLists(readFileSync(crl), crl)[0]?.revoked.size, serials);
    release();
    return {
      '`certs revoke`, which writes the CRL': ms(revoked.ms),
      '`joinMesh`, which loads it': ms(joined.ms),
      'Heap that joining adds': megabytes(after.heap - before.heap),
      'One handshake': ms(handshakes.ms / HANDSHAKES),
      'From a new CRL to the peer being cut': ms(cut),
    };
  },
};
