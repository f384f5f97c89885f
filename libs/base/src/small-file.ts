import { closeSync, constants, fstatSync, openSync, readFileSync } from 'node:fs';
import { isAbsolute, relative } from 'node:path';
import { codeOf, HandfastError } from './error.ts';
import { printable } from './text.ts';

export const MIB = 1024 * 1024;

/** Reads a file that a user handed us, or says what is really at that path. */
export function readSmallFile(path: string, limit = MIB): Buffer {
  const name = shownPath(path);
  let descriptor: number | undefined;
  try {
    // Without O_NONBLOCK, opening a named pipe would hang the process.
    descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const stats = fstatSync(descriptor);
    if (stats.isDirectory()) {
      const fix = 'Put the file there. Docker makes such a folder when a mounted file does not exist.';
      throw new HandfastError('FILE_UNREADABLE', `${name} is a folder, not a file`, fix);
    }
    if (!stats.isFile()) {
      throw new HandfastError(
        'FILE_UNREADABLE',
        `${name} is a device or a pipe, not a file`,
        'Save it as a file first.',
      );
    }
    if (stats.size > limit) {
      const problem = `${name} has ${stats.size} bytes, and the limit is ${limit / MIB} MiB`;
      throw new HandfastError('FILE_TOO_LARGE', problem, 'Check that it is the right file.');
    }
    return readFileSync(descriptor);
  } catch (error) {
    throw error instanceof HandfastError ? error : explain(codeOf(error), name);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** A path as the user would type it: relative, if it lies below the working directory. */
export function shownPath(path: string): string {
  const short = relative(process.cwd(), path);
  return printable(short === '' || short.startsWith('..') || isAbsolute(short) ? path : short, 1000);
}

function explain(code: string, name: string): HandfastError {
  if (code === 'ENOENT' || code === 'ENOTDIR') {
    return new HandfastError('FILE_NOT_FOUND', `${name} does not exist`, 'Check the path.');
  }
  if (code === 'EACCES' || code === 'EPERM') {
    const problem = `${name} may not be read by this user (uid ${process.getuid?.() ?? 'unknown'})`;
    return new HandfastError('FILE_UNREADABLE', problem, 'Run as its owner, or change its owner or group.');
  }
  return new HandfastError('FILE_UNREADABLE', `${name} cannot be read (${code})`, 'Check the path and the disk.');
}
