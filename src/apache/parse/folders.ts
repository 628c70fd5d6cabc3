// Folders as Directory sections see them. Those are matched as text, so a path must come out the same on every system:
// `/var/www` gets no drive on Windows, and `C:/www` is absolute on Linux.
import { posix } from 'node:path';

const ABSOLUTE = /^(?:[a-z]:)?[\\/]/i;

/** Returns an absolute path with forward slashes, and one at its end. A relative `path` starts at `from`. */
export function folderOf(path: string, from = process.cwd()): string {
  const absolute = ABSOLUTE.test(path) ? path : `${from}/${path}`;
  return posix.normalize(`${absolute.replaceAll('\\', '/')}/`);
}
