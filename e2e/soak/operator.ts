// The cert script's operations, in a process of their own: they wait for the disk, and must not hold up the traffic.
import { answer } from '@handfast/bench/answer';
import { issueCertificates, revokeService, rotateCertificates, rotateRoot } from '@handfast/certs';
import { readState } from '@handfast/certs/ca-state';
import { loadTopology } from '@handfast/topology';

const [config, certs] = process.argv.slice(2);
const site = { topology: loadTopology(config), certs };
const done = () => true;

await answer({
  rotate: () => rotateCertificates(site, []).then(done),
  rotateRoot: () => rotateRoot({ config, certs }, { settle: 1000, grace: 1000 }).then(done),
  issue: (service) => issueCertificates(site, [service]).then(done),
  /** Gives how many serials each root has revoked. */
  async revoke(service) {
    await revokeService(site, service);
    const counts = {};
    for (const { root } of readState(certs).revoked) counts[root] = (counts[root] ?? 0) + 1;
    return counts;
  },
});
