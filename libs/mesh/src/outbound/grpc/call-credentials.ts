import { type CallCredentials, Metadata, status, type StatusObject } from '@grpc/grpc-js';
import { messageOf } from '@handfast/base';

/** Codes that would pass for the server's own answer. grpc-js lets no credentials give them. */
const SERVERS_ONLY = new Set([
  status.OK,
  status.INVALID_ARGUMENT,
  status.NOT_FOUND,
  status.ALREADY_EXISTS,
  status.FAILED_PRECONDITION,
  status.ABORTED,
  status.OUT_OF_RANGE,
  status.DATA_LOSS,
]);

/** The metadata with what a call's credentials add to it, or the status that grpc-js gives when they fail. */
export async function withCredentials(
  metadata: Metadata,
  credentials: CallCredentials,
  host: string,
  path: string,
): Promise<{ metadata: Metadata; code?: undefined } | StatusObject> {
  const url = `https://${host.replace(/:\d+$/, '')}/${path.split('/')[1] ?? ''}`;
  try {
    const all = metadata.clone();
    all.merge(await credentials.generateMetadata({ method_name: path, service_url: url }));
    return { metadata: all };
  } catch (error) {
    const given: unknown = Reflect.get(Object(error) as object, 'code');
    const code: status = typeof given === 'number' ? given : status.UNKNOWN;
    const details = `Getting metadata from plugin failed with error: ${messageOf(error)}`;
    if (!SERVERS_ONLY.has(code)) return { code, details, metadata: new Metadata() };
    const invalid = `Invalid status from control plane: ${code} ${status[code]} ${details}`;
    return { code: status.INTERNAL, details: invalid, metadata: new Metadata() };
  }
}
