const SLOW_MS = 400;

export type Fault = 'slow' | 'failing';

/** What is wrong with this server's handlers. */
export let fault: Fault | undefined;

export function setFault(asked: { fault?: Fault }): void {
  fault = asked.fault;
}

export function suffer({ answer, fail }: Record<'answer' | 'fail', () => void>): void {
  if (fault === 'slow') setTimeout(answer, SLOW_MS);
  else fail();
}
