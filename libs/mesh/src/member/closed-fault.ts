import { HandfastError } from '@handfast/base';

export function closedFault(): HandfastError {
  return new HandfastError('CLOSED', 'The mesh has been closed', 'Make calls before mesh.close(), or join again.');
}
