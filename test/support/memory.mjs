import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

setFlagsFromString('--expose-gc');

/** The memory of all buffers that are still in use. */
export function liveBytes() {
  // The second collection waits for the first to have freed its buffers.
  runInNewContext('gc(); gc()');
  return process.memoryUsage().arrayBuffers;
}
