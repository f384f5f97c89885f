/** On a request: the milliseconds left until the caller's deadline. */
export const TIMEOUT = 'handfast-timeout';

/** On a response that the mesh made and not the handler: the reason's code. */
export const CODE = 'handfast-code';

/** HTTP/1.1 has no GOAWAY. A 408 with this code says that no request sent since the last answer has been started. */
export const DECLINED = 'CONNECTION_RETIRED';

export const DECLINE = `HTTP/1.1 408 Request Timeout\r\nconnection: close\r\n${CODE}: ${DECLINED}\r\ncontent-length: 0\r\n\r\n`;

/**
 * An `Expect` by which the agent learns that an upload has been started, and need be kept no longer. Every release
 * answers it with a 100. The handler is not shown it.
 */
export const RECEIPT = '100-continue, handfast';
