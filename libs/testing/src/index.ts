// `handfast/testing`. Every name here is supported in all later releases.
export { createTestMesh, type TestMesh, type TestMeshOptions, type TestService } from './test-mesh.ts';
