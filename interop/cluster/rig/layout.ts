/** In memory, and seen only inside the cluster's namespaces. */
export const STATE = '/run/cluster';
export const CONTEXT = 'kind-handfast';
export const NODE = { name: 'handfast-control-plane', address: '10.244.0.1' };
export const PODS = '10.244.0.0/24';
export const SERVICES = { range: '10.96.0.0/16', api: '10.96.0.1', dns: '10.96.0.10' };
/** CoreDNS asks here about this zone. No other name outside the cluster exists. */
export const OUTSIDE_DNS = { zone: 'example.com', address: `${NODE.address}:8053` };
