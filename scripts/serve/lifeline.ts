// Loaded into every child of the runner. The channel to the runner closes however that dies, even by SIGKILL.
import { isMainThread } from 'node:worker_threads';

function leave(): void {
  setTimeout(() => process.exit(1), 5000).unref();
  process.kill(process.pid, 'SIGTERM');
}

// Node also loads this into the thread that runs tsx's hooks, which has no channel.
if (isMainThread) {
  if (!process.connected) leave();
  process.on('disconnect', leave);
  process.channel?.unref();
}
