// Installs the package outside the checkout, as a user would. Needs git and the npm registry.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { after, test } from 'node:test';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { filesIn } from '../../support/docs.mjs';
import { folderWith } from '../../support/files.mjs';

const checkout = fileURLToPath(new URL('../../..', import.meta.url));
const tool = (name) => join(checkout, name === 'tsc' ? '' : 'test/checks', 'node_modules/.bin', name);
const scratch = folderWith({ after });

function run(cwd, command, ...args) {
  const { status, stdout, stderr } = spawnSync(command, args, { cwd, encoding: 'utf8' });
  assert.equal(status, 0, `${command} ${args.join(' ')}\n${stdout}${stderr}`);
  return stdout;
}

function install(name, source, ...flags) {
  const project = join(scratch, name);
  cpSync(new URL('consumer', import.meta.url), project, { recursive: true });
  writeFileSync(join(project, 'package.json'), '{ "private": true }');
  run(project, 'npm', 'install', '--no-audit', '--no-fund', ...flags, source);
  return project;
}

const tarball = join(scratch, run(checkout, 'npm', 'pack', '--silent', '--pack-destination', scratch).trim());

test('publint is clean', () => run(checkout, tool('publint'), 'run', tarball, '--strict'));

test('arethetypeswrong is clean', () => run(checkout, tool('attw'), tarball));

test('from a tarball, it compresses and has its types', () => {
  const project = install('from-tarball', tarball);
  run(project, process.execPath, 'smoke.cjs');
  const installed = (file) => readFileSync(join(project, 'node_modules/mod-deflate', file), 'utf8');
  assert.equal(/^## (.*)/m.exec(installed('CHANGELOG.md'))[1], JSON.parse(installed('package.json')).version);

  const typeCheck = (name) => {
    for (const file of [`${name}.cts`, `${name}.mts`]) {
      cpSync(join(project, `${name}.ts`), join(project, file));
      run(
        project,
        tool('tsc'),
        '--noEmit',
        '--declaration',
        '--strict',
        '--exactOptionalPropertyTypes',
        '--noUncheckedIndexedAccess',
        '--module',
        'node16',
        '--types',
        'node',
        file,
      );
    }
  };
  const { packages } = JSON.parse(readFileSync(join(checkout, 'package-lock.json')));
  const locked = (name) => `${name}@${packages[`node_modules/${name}`].version}`;
  run(project, 'npm', 'install', '--no-audit', '--no-fund', locked('@types/node'));
  typeCheck('without-express');
  typeCheck('declarations');
  run(project, 'npm', 'install', '--no-audit', '--no-fund', locked('@types/express'), '@types/koa@3');
  typeCheck('usage');
  for (const name of ['fastify4', 'fastify']) {
    run(project, 'npm', 'install', '--no-audit', '--no-fund', locked(name).replace(name, 'fastify'));
    typeCheck('fastify');
  }
});

test('a stack trace names a line of the TypeScript that is installed', () => {
  const project = install('source-maps', tarball);
  const script = "try { require('mod-deflate')({ level: 10 }); } catch ({ stack }) { console.log(stack); }";
  const stack = run(project, process.execPath, '--enable-source-maps', '--eval', script);
  const [, file, line] = /\((.*\.ts):(\d+):/.exec(stack);
  assert.match(readFileSync(file, 'utf8').split('\n')[line - 1], /new TypeError/);
});

test('from a git URL, it builds itself and compresses', () => {
  // npm 12 refuses a git dependency without this flag.
  const project = install('from-git', `git+${pathToFileURL(checkout)}`, '--allow-git=root');
  run(project, process.execPath, 'smoke.cjs');
});

const { npm: NPM_COMMANDS, 'package.json': MANIFEST, ...RECIPE } = filesIn('compression.md');

function writeFiles(project, files) {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(project, name)), { recursive: true });
    writeFileSync(join(project, name), text);
  }
}

/** A project with a lockfile, in which verdaccio has a `compression` of its own, at another version. */
function existingProject(name, ...install) {
  const project = join(scratch, name);
  const dependencies = {
    'mod-deflate': `file:${tarball}`,
    verdaccio: '6.0.5',
    webpack: '5',
    'webpack-dev-server': '5',
  };
  writeFiles(project, { 'package.json': JSON.stringify({ dependencies }) });
  cpSync(new URL('consumer/dev-server.cjs', import.meta.url), join(project, 'dev-server.cjs'));
  run(project, ...install);
  return [project, dependencies];
}

function assertReplaced(project) {
  for (const name of ['verdaccio', 'webpack-dev-server']) {
    const from = createRequire(realpathSync(join(project, 'node_modules', name, 'package.json')));
    assert.equal(from.resolve('compression'), join(project, 'vendor/compression/index.js'), name);
  }
  assert.deepEqual(JSON.parse(run(project, process.execPath, 'dev-server.cjs')), ['br', 'br', 7000]);
}

test('the recipe for npm overrides replaces every compression of an existing project', () => {
  const [project, dependencies] = existingProject('npm', 'npm', 'install', '--no-audit', '--no-fund');
  const manifest = JSON.parse(MANIFEST);
  Object.assign(manifest.dependencies, dependencies);
  writeFiles(project, { ...RECIPE, 'package.json': JSON.stringify(manifest) });
  const printed = run(project, 'env', 'npm_config_audit=false', 'sh', '-c', NPM_COMMANDS);
  for (const line of printed.match(/ compression@.*/g)) assert.match(line, /vendor\/compression/);
  assertReplaced(project);
});

test('so does the recipe for pnpm', () => {
  const install = [tool('pnpm'), 'install', '--no-frozen-lockfile', '--ignore-scripts'];
  const [project] = existingProject('pnpm', ...install);
  writeFiles(project, RECIPE);
  run(project, ...install);
  assertReplaced(project);
});
