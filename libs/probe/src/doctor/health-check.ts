import { printable } from '@handfast/base';
import { Ending } from '../connection/ending.ts';
import { explainLoss } from '../connection/explain.ts';
import { suspected } from '../connection/rejection.ts';
import type { Visit } from '../connection/visit.ts';
import { finding } from '../finding.ts';
import { refusalByStatus } from './certificate-doubt.ts';
import { type Answer, askOverHttp2, isGrpc } from './exchange.ts';
import { failed, type Outcome } from './step.ts';

const PATH = '/grpc.health.v1.Health/Check';
const STATUS = { ok: '0', notFound: '5', denied: '7', unimplemented: '12', unauthenticated: '16' };
/** Protobuf: field 1 as a string, and field 1 as the number 1, which is SERVING. */
const NAME_FIELD = 0x0a;
const SERVING = Buffer.of(0x08, 1);
const FRAME_HEADER_BYTES = 5;

/** Asks grpc.health.v1 about one service, or with the empty name, about the whole server. */
export async function healthCheck(visit: Visit, name: string): Promise<Outcome> {
  const answer = await askOverHttp2(visit, PATH, requestFor(name));
  if (answer instanceof Ending) return failed(explainLoss(visit, answer));
  if (!isGrpc(answer.headers)) return notGrpc(visit, answer);

  const { label } = visit;
  const status = String(answer.headers['grpc-status'] ?? 'none');
  const reason = printable(
    `status ${status} ${String(answer.headers['grpc-message'] ?? '')}`.trim().replaceAll('%20', ' '),
  );
  const said = `${label} answered the gRPC health check with ${reason}`;
  switch (status) {
    case STATUS.ok:
      if (answer.body.subarray(FRAME_HEADER_BYTES).equals(SERVING))
        return { findings: [], detail: 'gRPC health: SERVING' };
      return failed([
        finding(
          'NOT_SERVING',
          'server',
          `${label} says that it is not serving`,
          'The connection is sound. See its log.',
        ),
      ]);
    case STATUS.unimplemented:
      return { findings: [], detail: 'gRPC answers, but has no health service' };
    case STATUS.notFound:
      return failed([
        finding('NOT_SERVING', 'server', `${label} does not know the service "${printable(name)}"`, 'Check the name.'),
      ]);
    case STATUS.denied:
      return failed([finding('POLICY_DENIED', 'server', said, 'Check what the server allows this caller.')]);
    case STATUS.unauthenticated:
      if (visit.wasAsked) return failed(suspected(visit, `gRPC ${reason}`));
  }
  return failed([finding('REQUEST_FAILED', 'server', said, 'The connection is sound. See its log.')]);
}

function notGrpc(visit: Visit, { status }: Answer): Outcome {
  const refusal = refusalByStatus(visit, 'the gRPC health check', status);
  if (refusal) return failed(refusal);

  const { label, route } = visit;
  const said = `${label} answered the gRPC health check with HTTP ${status}`;
  if (status >= 502 && status <= 504)
    return failed([finding('REQUEST_FAILED', 'server', said, 'A proxy there cannot reach its backend. See its log.')]);
  if (status >= 500)
    return failed([finding('REQUEST_FAILED', 'server', said, 'The connection is sound. See its log.')]);
  if (route.protocol === 'grpc')
    return failed([finding('PROTOCOL_ERROR', 'server', said, 'Check that this is its gRPC port.')]);
  return { findings: [], detail: 'HTTP/2 answers, and is not gRPC; to send a GET, give a URL' };
}

/** The name is short enough for each length to fit one byte. */
function requestFor(name: string): Buffer {
  const bytes = Buffer.from(name);
  const message = name === '' ? bytes : Buffer.concat([Buffer.of(NAME_FIELD, bytes.length), bytes]);
  return Buffer.concat([Buffer.of(0, 0, 0, 0, message.length), message]);
}
