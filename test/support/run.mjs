// `node --test` with the project's reporter, for arguments that may be patterns of files. The shell of Windows does not
// expand those, and neither does Node 20.
import { spawnSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';

/** Returns the paths below `folder` that match `steps`. A step may start with a `*`. */
function matches(folder, [step, ...rest]) {
  if (step === undefined) return [folder];
  if (!statSync(folder).isDirectory()) return [];
  return readdirSync(folder)
    .filter((name) => (step.startsWith('*') ? name.endsWith(step.slice(1)) : name === step))
    .flatMap((name) => matches(`${folder}/${name}`, rest));
}

function expand(argument) {
  if (argument.startsWith('-')) return argument;
  const files = matches('.', argument.split('/'));
  if (files.length === 0) throw new Error(`No file matches ${argument}`);
  return files;
}

const args = [
  '--test',
  '--test-reporter=./test/support/reporter.mjs',
  ...process.argv.slice(2).flatMap(expand),
];
process.exitCode = spawnSync(process.execPath, args, { stdio: 'inherit' }).status ?? 1;
