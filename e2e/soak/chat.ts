import { isDeepStrictEqual } from 'node:util';
import { eventually } from '@handfast/mesh-fixtures/wait-for';
import { rules } from '@handfast/shop';
import WebSocket from 'ws';

/** A room with more traffic than a slow reader's buffers can hide. */
export const LOUD_ROOM = 'loud';
const LONGEST_TEXT = '語'.repeat(2000);
const ROOM = 'talk';

/** A talker on each gateway. The second loses its gateway again and again, and resumes from the last ID that it saw. */
export async function keepChatting(run, { gateways }) {
  const token = await gateways[0].signIn('talker');
  const talkers = gateways.map((gateway) => {
    const talker = { heard: [], socket: undefined };
    talker.connect = async () => {
      if (talker.socket?.readyState === WebSocket.OPEN) return;
      const { socket, messages } = await gateway.chat(token, { room: ROOM, after: talker.heard.at(-1) ?? '0' });
      if (talker.socket) run.count('chat: resumed on a restarted gateway');
      talker.socket = socket;
      const collect = () => talker.heard.push(...messages.splice(0).map(({ id }) => id));
      socket.on('message', collect);
      collect();
    };
    run.repeat(50, (turn) =>
      talker.connect().then(
        () => talker.socket.send(`message ${turn}`),
        () => {},
      ),
    );
    return talker;
  });
  run.require('chat: resumed on a restarted gateway');

  const loud = await gateways[0].chat(token, { room: LOUD_ROOM });
  // A full history from the start, so that its filling does not look like a leak.
  for (let count = 0; count < rules.HISTORY_LENGTH; count++) loud.socket.send(LONGEST_TEXT);
  run.repeat(100, () => {
    run.count('chat: messages of 6 KB delivered', loud.messages.splice(0).length);
    for (let count = 0; count < 6; count++) loud.socket.send(LONGEST_TEXT);
  });

  // Rooms and users that come and go must leave nothing behind.
  run.repeat(200, async (turn) => {
    const visitor = await gateways[0].chat(await gateways[0].signIn(`visitor ${turn}`), { room: `visit-${turn}` });
    await run.pause(100);
    visitor.socket.close();
    run.count('chat: rooms opened and left');
  });

  /** History in memory ends with the chat's process, so the talkers need agree only on what came after `since`. */
  async function audit(since) {
    await eventually(async () => {
      await Promise.all(talkers.map(({ connect }) => connect()));
      const [steady, roaming] = talkers.map(({ heard }) => heard.filter((id) => parseInt(id, 10) > since));
      if (steady.length === 0 || !isDeepStrictEqual(steady, roaming))
        throw new Error(`the two talkers heard different things: ${steady.length} and ${roaming.length} messages`);
    }, 10_000).catch(({ message }) => run.fail(message));
    if (talkers.some(({ heard }) => new Set(heard).size < heard.length)) run.fail('a chat message came twice');
    run.count('chat: short messages delivered', talkers[0].heard.length + talkers[1].heard.length);
  }
  return { audit };
}
