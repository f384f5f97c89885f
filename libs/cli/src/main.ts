#!/usr/bin/env node
import { codeOf, HandfastError } from '@handfast/base';
import { CommanderError } from 'commander';
import { locationsOf } from './arguments.ts';
import { createProgram } from './commands/program.ts';
import { withLocalAdvice } from './local-advice.ts';
import { printFault } from './terminal.ts';

const [FAILED, WRONG_USAGE] = [1, 2];

// A reader such as `head` may leave early. That must not stop a command halfway through its work.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error) => {
    if (codeOf(error) !== 'EPIPE') process.exitCode = FAILED;
  });
}

const program = createProgram();
program.parseAsync().catch(async (error: unknown) => {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : WRONG_USAGE;
  } else if (error instanceof HandfastError) {
    printFault(await withLocalAdvice(error, locationsOf(program)));
    process.exitCode = FAILED;
  } else throw error;
});
