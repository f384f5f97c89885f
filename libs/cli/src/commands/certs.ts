import type { Command } from 'commander';
import { backupCommands } from './certs-backup.ts';
import { exportCommand } from './certs-export.ts';
import { inspectCommand } from './certs-inspect.ts';
import { issueCommands } from './certs-issue.ts';
import { rotateCommand } from './certs-rotate.ts';
import { statusCommand } from './certs-status.ts';

export function certsCommand(program: Command): void {
  const certs = program.command('certs').description('run the development CA: issue, rotate and revoke certificates');
  for (const addTo of [issueCommands, rotateCommand, statusCommand, inspectCommand, exportCommand, backupCommands])
    addTo(certs);
}
