/** How an operator who knows the calls' deadline would set up the sidecar that balances them. */
export function balancing(mode: 'h2' | 'upgraded', deadlineMs: number, repeatsGets: boolean): string[] {
  return [
    'balance leastconn',
    // A try that stands still counts against its replica, and leaves time for another.
    ...['server', 'check'].map((what) => `timeout ${what} ${deadlineMs / 2}ms`),
    'retries 2',
    'option redispatch 1',
    // A GET may be sent elsewhere after a 500 or a timeout too. A gRPC call is a POST, which may not run twice.
    'retry-on all-retryable-errors',
    `http-request disable-l7-retry ${repeatsGets ? 'unless METH_GET' : ''}`,
    'option httpchk',
    // HAProxy judges by the HTTP status alone, so in gRPC a check only shows that the process answers.
    mode === 'h2'
      ? 'http-check send meth POST uri /grpc.health.v1.Health/Check ver HTTP/2 hdr host api hdr content-type application/grpc'
      : 'http-check send meth GET uri /note ver HTTP/2 hdr host api',
    'default-server check check-alpn h2 inter 1s fastinter 250ms fall 2 rise 2',
    'default-server observe layer7 error-limit 3 on-error mark-down',
  ];
}
