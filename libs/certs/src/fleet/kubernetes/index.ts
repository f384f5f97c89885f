export { CLUSTER_DEFAULTS, clusterFleet, rollOut } from './cluster-fleet.ts';
export { type Cluster, getObjects, kubectl, openCluster } from './kubectl.ts';
export { type Pod, sourcesOf } from './pod-list.ts';
export { type PodPage, type Pods, podsIn } from './pods.ts';
export { putSecrets } from './secrets.ts';
export { syncPods, type SyncReport } from './sync/sync.ts';
