import { Chat, openSignIn, Orders, runService } from '@handfast/shop';
import { connectRedis } from '@handfast/shop/redis';
import { createApp, listen } from './app.ts';
import { useChain } from './chain.ts';
import { Hub } from './chat/hub.ts';
import { chatRoute } from './chat/route.ts';
import { pageRoutes } from './page-routes.ts';
import { publicTls } from './public-tls.ts';
import { memoryCounter, redisCounter } from './rate-counter.ts';
import { shopRoutes } from './shop-routes.ts';
import { signInRoutes } from './sign-in-routes.ts';
import { traceRequests } from './telemetry.ts';

await runService('gateway', async (mesh, settings) => {
  const { log } = mesh;
  const signIn = await openSignIn('gateway', settings, log);
  const redis = settings.REDIS_URL ? await connectRedis(settings.REDIS_URL, log) : undefined;
  const count = redis ? redisCounter(redis) : memoryCounter();
  const hub = new Hub({ chat: mesh.grpcClient('chat', Chat), count, settings, log });
  const edge = await publicTls(settings, log);

  const app = await createApp(edge.tls);
  useChain(app, { signIn, count, settings, log });
  traceRequests(app);
  signInRoutes(app, signIn, settings);
  shopRoutes(app, mesh, mesh.grpcClient('orders', Orders));
  chatRoute(app, hub, log);
  await pageRoutes(app);

  edge.keepFresh(app.server);
  const stopListening = await listen(app, edge);
  return {
    drain: () => Promise.all([hub.close(), stopListening(), edge.close?.()]),
    close: () => redis?.disconnect(),
  };
});
