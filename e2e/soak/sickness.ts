import { eventually } from '@handfast/mesh-fixtures/wait-for';

export const SICKNESS_FLAGS = ['--import', './e2e/soak/sickness-probe.ts'];

const NOTICED_MS = 20_000;
const BACK_MS = 30_000;
const PORTS = { orders: ['grpc', 'gateway'], inventory: ['https', 'orders'] };

/** Each returns its cure. */
const SICKNESSES = {
  frozen: (child) => child.kill('SIGSTOP') && (() => child.kill('SIGCONT')),
  failing: (child) => child.kill('SIGUSR2') && (() => child.kill('SIGUSR2')),
  /** It gets a tenth of a core, as under a container's quota. */
  slow(child) {
    let ticks = 0;
    const timer = setInterval(() => child.kill(ticks++ % 10 === 9 ? 'SIGCONT' : 'SIGSTOP'), 40);
    return () => (clearInterval(timer), child.kill('SIGCONT'));
  },
};
const CASES = [
  ['inventory', 'failing', /failing/],
  ['orders', 'frozen', /silent|unreachable/],
  ['inventory', 'slow', /slow/],
  ['inventory', 'frozen', /silent|unreachable/],
  ['orders', 'slow', /slow/],
];

/** Gives a function that makes a second replica sick until its caller has taken it out, and then sees it come back. */
export function sickness(run, shop) {
  let turn = 0;
  run.require(...Object.keys(SICKNESSES).map((name) => `sick replicas: ${name}`));
  return async () => {
    const [service, name, reason] = CASES[turn++ % CASES.length];
    const [protocol, caller] = PORTS[service];
    const address = `127.0.0.1:${shop.mesh.ports(service, protocol)[1]}`;
    const see = (isExpected, problem, ms) =>
      eventually(async () => {
        const { replicasOut } = await shop.statusOf(caller, 0);
        if (!run.isOver && !isExpected(replicasOut.find((out) => out.address === address)?.reason))
          throw new Error(`${caller} ${problem} a replica of ${service} that was ${name}`);
      }, ms).catch(({ message }) => run.fail(message));

    await see((found) => !found, 'never used', BACK_MS);
    const cure = SICKNESSES[name](shop.children.get(`${service}/1`));
    await see((found) => reason.test(found), 'did not take out', NOTICED_MS).finally(cure);
    await see((found) => !found, 'did not take back', BACK_MS);
    if (!run.isOver) run.count(`sick replicas: ${name}`);
  };
}
