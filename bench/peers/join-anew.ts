import { joinMesh, type Mesh } from 'handfast';

let latest: Mesh | undefined;

/** Leaves first, so that a process whose code is warm can start again with no memory of its replicas. */
export async function joinAnew(service: string): Promise<Mesh> {
  await latest?.close();
  return (latest = await joinMesh(service));
}
