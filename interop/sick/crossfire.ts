// Echoes large messages, many at a time, between two members, and prints how many came back whole.
import { Echo, echoHandlers } from '@handfast/mesh-fixtures/echo';
import { joinMesh, promiseClient } from 'handfast';

const [api, web] = await Promise.all([joinMesh('api'), joinMesh('web')]);
await api.serveGrpc(Echo.service, echoHandlers);
const client = promiseClient(web.grpcClient('api', Echo));
const text = 'x'.repeat(3_000_000);
let whole = 0;
await Promise.all(
  Array.from({ length: 8 }, async () => {
    for (let turn = 0; turn < 3; turn++) if ((await client.Say({ text })).text === text) whole++;
  }),
);
console.log(String(whole));
await Promise.all([web.close(), api.close()]);
