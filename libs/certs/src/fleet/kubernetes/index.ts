export { CLUSTER_DEFAULTS, clusterFleet, rollOut } from './cluster-fleet.ts';
export { type Cluster, kubectl, openCluster } from './kubectl.ts';
export { type PodPage, type Pods, podsIn } from './pods.ts';
export { putSecrets } from './secrets.ts';
