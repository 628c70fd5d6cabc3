// Folders as Directory sections see them. Those are matched as text, so a path must come out the same on every system:
// `/var/www` gets no drive on Windows, and `C:/www` is absolute on Linux.
import { posix } from 'node:path';

const ABSOLUTE = /^(?:[a-z]:)?[\\/]/i;

/** Returns an absolute path with forward slashes. A relative `path` starts at `from`. */
export function absolutePath(path: string, from = process.cwd()): string {
  return posix.normalize((ABSOLUTE.test(path) ? path : `${from}/${path}`).replaceAll('\\', '/'));
}

/** The same, with a slash at its end. */
export function folderOf(path: string, from?: string): string {
  return absolutePath(`${path || '.'}/`, from);
}
