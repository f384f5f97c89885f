import type { OutgoingHttpHeaders } from 'node:http2';
import { type Metadata, type ServerInterceptingCallInterface, status } from '@grpc/grpc-js';
import type { HandfastError } from '@handfast/base';
import { METADATA_BYTES, metadataFault } from '../../wire/grpc/metadata-limit.ts';
import { statusOfFault } from '../../wire/grpc/status.ts';

export type Status = Parameters<ServerInterceptingCallInterface['sendStatus']>[0];

/** Room for the headers that grpc-js and Node add. */
const TRANSPORT_BYTES = 512;

/** What a handler's status becomes on the wire. */
export function statusToSend(result: Status): Status {
  if (result.details === 'OK' && !result.metadata) return result;
  // grpc-js takes the details from whatever a handler gave as its error's message.
  const given = typeof result.details === 'string' ? result.details : '';
  // Half a surrogate pair, as left by cutting a caller's text short, would throw where nothing can catch it.
  const details = given.replace(/\p{Surrogate}/gu, '\ufffd');
  const fault = replyMetadataFault(result.metadata, details);
  if (fault) return statusOfFault(fault);
  // A handler may pass on the refusal of its own call downstream. That is no verdict on its caller.
  if (details.startsWith('[POLICY_DENIED]'))
    return { code: status.INTERNAL, details: details.replace('[POLICY_DENIED]', '[DOWNSTREAM_DENIED]') };
  const own = details.replace(/^\[RATE_LIMITED]/, '[DOWNSTREAM_LIMITED]');
  return own === given ? result : { ...result, details: own };
}

export function replyMetadataFault(metadata: Metadata | null | undefined, details = ''): HandfastError | undefined {
  if (!metadata && details.length < 1000) return undefined;
  const headers: OutgoingHttpHeaders = metadata?.toHttp2Headers() ?? {};
  if (details) headers['grpc-message'] = encodeURI(details);
  return metadataFault(headers, METADATA_BYTES - TRANSPORT_BYTES);
}
