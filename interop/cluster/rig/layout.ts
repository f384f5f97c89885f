/** In memory, and seen only inside the cluster's namespaces. */
export const STATE = '/run/cluster';
export const CONTEXT = 'kind-handfast';
export const API = 'https://127.0.0.1:6443';
/** Pods get the other addresses of this /16, and ask it for names. */
export const NODE = { name: 'handfast-control-plane', address: '10.244.0.1' };
/** CoreDNS asks here about this zone. No other name outside the cluster exists. */
export const OUTSIDE_DNS = { zone: 'example.com', address: '127.0.0.1:8053' };
