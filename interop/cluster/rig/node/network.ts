import { output } from '../../fixtures/kubectl.ts';
import { NODE, OTHER_NETWORKS } from '../layout.ts';

const ip = (commands, ...flags) => output('ip', [...flags, '-batch', '-'], { input: commands.join('\n') });
let count = 1;

/** One bridge for the pods, and no route to anywhere else. */
export const makeBridge = () =>
  ip([
    // Left alone, a bridge takes the lowest MAC address among its ports, and so changes it as pods come and go.
    'link add pods address 02:00:00:00:00:01 type bridge',
    `address add ${NODE.address}/16 dev pods`,
    ...Object.values(OTHER_NETWORKS).map(({ prefix, bits }) => `address add ${prefix}1/${bits} dev pods nodad`),
    'link set pods up',
  ]);

/** Makes the network namespace /run/netns/<name>, with an address that no pod has had. */
export async function joinNetwork(name, network?) {
  const link = `pod${++count}`;
  const address = NODE.address.replace(/0\.1$/, `${count >> 8}.${count & 255}`);
  await ip([`netns add ${name}`, `link add ${link} up master pods type veth peer name eth0 netns ${name}`]);
  const inside = [`address add ${address}/16 dev eth0`, 'link set eth0 up', `route add default via ${NODE.address}`];
  const { prefix, bits } = OTHER_NETWORKS[network] ?? {};
  const other = prefix && `${prefix}${count}`;
  if (other) inside.push(`address add ${other}/${bits} dev eth0 nodad`);
  await ip(['link set lo up', ...inside], '-netns', name);
  return { address: other ?? address, leave: () => ip([`link delete ${link}`, `netns delete ${name}`]) };
}
