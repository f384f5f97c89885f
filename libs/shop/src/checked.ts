import { status } from '@grpc/grpc-js';
import { grpcError } from 'handfast';
import type { z } from 'zod';
import { firstFault } from './rules.ts';

/** A gRPC request that keeps to its schema. Any other ends the call with INVALID_ARGUMENT. */
export function checked<Request>(schema: z.ZodType<Request>, request: unknown): Request {
  const result = schema.safeParse(request);
  if (result.success) return result.data;
  throw grpcError(status.INVALID_ARGUMENT, firstFault(result.error));
}
