import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';

/** Makes a folder that `t.after` removes. A file whose content is `{ linkTo }` is a symbolic link. */
export function folderWith(t, files = {}, prefix = join(tmpdir(), 'mod-deflate-')) {
  const folder = realpathSync(mkdtempSync(prefix));
  t.after(() => rmSync(folder, { recursive: true, maxRetries: 5 }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    if (content.linkTo) symlinkSync(content.linkTo, join(folder, name));
    else writeFileSync(join(folder, name), content);
  }
  return folder;
}
