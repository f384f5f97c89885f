// Holds one quiet stream open to `api`, and ends with it.
import { Echo } from '@handfast/mesh-fixtures/echo';
import { joinMesh } from 'handfast';

const call = (await joinMesh('web')).grpcClient('api', Echo).Talk();
call.on('data', () => console.log('talking')).write({ text: 'hello' });
