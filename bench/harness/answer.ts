import { createInterface } from 'node:readline';

/** The child's side of `Child.ask`. A failure ends the process, and so does the parent's going away. */
export async function answer(functions: Record<string, (argument: never) => unknown>): Promise<never> {
  for await (const line of createInterface(process.stdin)) {
    const { name, argument } = JSON.parse(line) as { name: string; argument: never };
    const asked = functions[name];
    if (!asked) throw new Error(`There is no function called ${name}.`);
    console.log(JSON.stringify((await asked(argument)) ?? null));
  }
  process.exit();
}
