import { constants, type IncomingHttpHeaders } from 'node:http2';
import { Metadata, status, type StatusObject } from '@grpc/grpc-js';
import { HandfastError } from '@handfast/base';
import { tooLarge } from './frames.ts';

const STATUS_OF_CODE: Record<string, status> = {
  POLICY_DENIED: status.PERMISSION_DENIED,
  RATE_LIMITED: status.RESOURCE_EXHAUSTED,
  CANCELLED: status.CANCELLED,
  HEADERS_TOO_LARGE: status.RESOURCE_EXHAUSTED,
  MESSAGE_TOO_LARGE: status.RESOURCE_EXHAUSTED,
  PROTOCOL_ERROR: status.INTERNAL,
};

/** The mapping that gRPC prescribes for an answer from something that is not a gRPC server. */
const STATUS_OF_HTTP: Record<number, status> = {
  400: status.INTERNAL,
  401: status.UNAUTHENTICATED,
  403: status.PERMISSION_DENIED,
  404: status.UNIMPLEMENTED,
  429: status.UNAVAILABLE,
  502: status.UNAVAILABLE,
  503: status.UNAVAILABLE,
  504: status.UNAVAILABLE,
};

const STATUS_OF_RESET: Record<number, status> = {
  [constants.NGHTTP2_CANCEL]: status.CANCELLED,
  [constants.NGHTTP2_ENHANCE_YOUR_CALM]: status.RESOURCE_EXHAUSTED,
  [constants.NGHTTP2_INADEQUATE_SECURITY]: status.PERMISSION_DENIED,
};

export function statusOfFault(
  { code, problem, fix }: HandfastError,
  statusCode = STATUS_OF_CODE[code] ?? status.UNAVAILABLE,
): StatusObject {
  return { code: statusCode, details: `[${code}] ${problem}. ${fix}`, metadata: new Metadata() };
}

/** The mesh's code that the details of a status start with, if any. */
export const codeIn = (details: string): string | undefined =>
  details === '' ? undefined : /^\[([A-Z_]+)]/.exec(details)?.[1];

export function statusOfTrailers(
  trailers: IncomingHttpHeaders,
  httpStatus: number | undefined,
  label: string,
): StatusObject {
  const { 'grpc-status': code, 'grpc-message': message = '' } = trailers;
  if (typeof code !== 'string' || !/^-?\d{1,10}$/.test(code)) {
    const fault = new HandfastError(
      'PROTOCOL_ERROR',
      `${label} answered HTTP ${httpStatus} with no gRPC status`,
      'Check that this is its gRPC port.',
    );
    return {
      ...statusOfFault(fault, STATUS_OF_HTTP[httpStatus ?? 0] ?? status.UNKNOWN),
      metadata: metadataIn(trailers),
    };
  }
  return { code: Number(code), details: decoded(String(message)), metadata: metadataIn(trailers) };
}

/** A Handfast server leaves the sizes of messages to grpc-js, whose words do not say which limit to raise. */
export function namingLimit(result: StatusObject): StatusObject {
  const isSize =
    result.code === status.RESOURCE_EXHAUSTED && /^(Received|Sent) message .*larger than/.test(result.details);
  return isSize ? { ...statusOfFault(tooLarge(result.details)), metadata: result.metadata } : result;
}

/** Most trailers hold only the status, and then nothing is copied. */
function metadataIn(trailers: IncomingHttpHeaders): Metadata {
  let rest: IncomingHttpHeaders | undefined;
  for (const name in trailers)
    if (name !== 'grpc-status' && name !== 'grpc-message')
      (rest ??= Object.create(null) as IncomingHttpHeaders)[name] = trailers[name];
  return rest ? Metadata.fromHttp2Headers(rest) : new Metadata();
}

export function statusOfReset(resetCode: number, label: string): StatusObject {
  const fault = new HandfastError(
    'STREAM_RESET',
    `${label} ended the call without a status (HTTP/2 code ${resetCode})`,
    'See its log. Metadata over 64 KiB is one cause.',
  );
  return statusOfFault(fault, STATUS_OF_RESET[resetCode] ?? status.INTERNAL);
}

function decoded(message: string): string {
  if (!message.includes('%')) return message;
  try {
    return decodeURIComponent(message);
  } catch {
    return message;
  }
}
