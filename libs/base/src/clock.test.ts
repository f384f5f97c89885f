import { expect, jest, test } from '@jest/globals';
import { elapsedTime, runningTime, Timer } from './clock.ts';

const fired = (ms, clock?) => new Promise((resolve) => new Timer(ms, resolve, clock));

test('a stall moves a deadline nearer, and hardly a limit', async () => {
  const order = [];
  const timers = [
    fired(150).then(() => order.push('limit')),
    fired(300, elapsedTime).then(() => order.push('deadline')),
  ];
  const before = runningTime();
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400);
  expect(runningTime() - before).toBeCloseTo(50);
  await Promise.all(timers);
  expect(order).toEqual(['deadline', 'limit']);
});

test("a wait that is too long for Node's timers does not fire at once", async () => {
  const fire = jest.fn();
  const timer = new Timer(2 ** 40, fire);
  await fired(20);
  timer.clear();
  expect(fire).not.toHaveBeenCalled();
});

test('limits still fire after a test has used fake timers', async () => {
  await new Promise((resolve) => setTimeout(resolve, 200));
  jest.useFakeTimers({ doNotFake: ['performance'] });
  new Timer(1000, () => {}).clear();
  jest.useRealTimers();
  // Without a ticker, each of these waits would count as a stall, and they would take minutes.
  await fired(250);
  expect(await fired(2000)).toBeUndefined();
}, 20_000);
