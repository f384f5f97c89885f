import { status } from '@grpc/grpc-js';
import { Echo } from '@handfast/mesh-fixtures/echo';
import { testMesh } from '@handfast/mesh-fixtures/harness';
import { expect, test } from '@jest/globals';
import { promiseClient } from 'handfast';
import { startPython } from './fixtures/python.ts';

test.each([undefined, 'gzip', 'deflate'])(
  "grpcio's gzipped replies are read, and requests go as %s",
  async (compression) => {
    const t = await testMesh({ api: { grpc: 1 }, web: {} });
    await startPython('gzip_server.py', t, 'api').printed('serving');
    const client = (await t.join('web', { limits: { messageBytes: 500_000 } })).grpcClient('api', Echo, {
      compression,
    });

    expect((await promiseClient(client).Say({ text: 'é'.repeat(200) })).text).toBe('é'.repeat(200_000));
    const talk = client.Talk();
    for (const text of 'abc') talk.write({ text });
    expect((await talk.end().toArray()).map(({ text }) => text)).toEqual(
      ['a', 'b', 'c'].map((text) => text.repeat(1000)),
    );
    // Only a reply that was compressed is found too large after its length has been let through.
    await expect(promiseClient(client).Say({ text: 'x'.repeat(501) })).rejects.toMatchObject({
      code: status.RESOURCE_EXHAUSTED,
      details: expect.stringContaining('inflates past the limit of 500000 bytes'),
    });
  },
);
