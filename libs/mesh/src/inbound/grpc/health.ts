import { type sendUnaryData, type ServerUnaryCall, type ServerWritableStream, status } from '@grpc/grpc-js';
import { fromJSON, type ServiceDefinition } from '@grpc/proto-loader';
import { descriptor } from './generated/health/descriptor.ts';

interface Question {
  readonly service: string;
}

interface Answer {
  readonly status: 'SERVING' | 'NOT_SERVING' | 'SERVICE_UNKNOWN';
}

const MAX_LISTED = 100;

/** grpc.health.v1.Health. grpc-health-check reads a .proto from its folder as it loads, which a bundle does not have. */
export class Health {
  readonly definitions = fromJSON(descriptor, { defaults: true });
  readonly service = this.definitions['grpc.health.v1.Health'] as ServiceDefinition;
  readonly #answers = new Map<string, Answer>();
  readonly #watches = new Set<ServerWritableStream<Question, Answer>>();

  readonly handlers = {
    Check: ({ request: { service } }: ServerUnaryCall<Question, Answer>, callback: sendUnaryData<Answer>) => {
      const answer = this.#answers.get(service);
      if (answer) callback(null, answer);
      else callback({ code: status.NOT_FOUND, details: `Health status unknown for service ${service}` });
    },
    Watch: (call: ServerWritableStream<Question, Answer>) => {
      this.#watches.add(call);
      call.on('cancelled', () => this.#watches.delete(call));
      call.write(this.#answers.get(call.request.service) ?? { status: 'SERVICE_UNKNOWN' });
    },
    List: (_call: unknown, callback: sendUnaryData<{ statuses: Record<string, Answer> }>) => {
      if (this.#answers.size <= MAX_LISTED) callback(null, { statuses: Object.fromEntries(this.#answers) });
      else callback({ code: status.RESOURCE_EXHAUSTED, details: 'Too many services to list.' });
    },
  };

  set(service: string, isServing: boolean): void {
    const answer: Answer = { status: isServing ? 'SERVING' : 'NOT_SERVING' };
    this.#answers.set(service, answer);
    for (const call of this.#watches) if (call.request.service === service) call.write(answer);
  }
}
