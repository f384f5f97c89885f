#!/usr/bin/env node
import { codeOf, HandfastError } from '@handfast/base';
import { CommanderError } from 'commander';
import { createProgram } from './commands/program.ts';
import { printFault } from './terminal.ts';

const [FAILED, WRONG_USAGE] = [1, 2];

// A reader such as `head` may leave early. That must not stop a command halfway through its work.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error) => {
    if (codeOf(error) !== 'EPIPE') process.exitCode = FAILED;
  });
}

createProgram()
  .parseAsync()
  .catch((error: unknown) => {
    if (error instanceof CommanderError) {
      process.exitCode = error.exitCode === 0 ? 0 : WRONG_USAGE;
    } else if (error instanceof HandfastError) {
      printFault(error);
      process.exitCode = FAILED;
    } else throw error;
  });
