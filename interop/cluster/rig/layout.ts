/** In memory, and seen only inside the cluster's namespaces. */
export const STATE = '/run/cluster';
export const CONTEXT = 'kind-handfast';
export const API = 'https://127.0.0.1:6443';
/** Pods get the other addresses of this /16, and ask it for names. */
export const NODE = { name: 'handfast-control-plane', address: '10.244.0.1' };
/** A pod whose label `network` names one of these has its address there instead. The node's ends in 1. */
export const OTHER_NETWORKS = { reserved: { prefix: '240.0.0.', bits: 24 }, ipv6: { prefix: '2001:db8::', bits: 64 } };
/** CoreDNS asks here about this zone. No other name outside the cluster exists. */
export const OUTSIDE_DNS = { zone: 'example.com', address: '127.0.0.1:8053' };
