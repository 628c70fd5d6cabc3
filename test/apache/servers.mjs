// Debian's apache2 and this package, each on a loopback port, with the same configuration and files.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdirSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { dirname, extname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { after } from 'node:test';
import express from 'express';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { fromApacheFile } from 'mod-deflate/apache';
import { SMALL } from '../support/bodies.mjs';
import { folderWith } from '../support/files.mjs';
import { clientFor, encode, sends, serve } from '../support/net.mjs';

export const BINARY = process.env.APACHE ?? '/usr/sbin/apache2';
export const MODULES = process.env.APACHE_MODULES ?? '/usr/lib/apache2/modules';
const LOADED =
  'mpm_event alias authz_core brotli deflate dir env filter headers mime negotiation proxy proxy_http setenvif ssl';
/** Apache's table, as older releases have it. Our side serves with Express's. */
const TYPES = {
  '.html': 'text/html',
  '.txt': 'text/plain',
  '.css': 'text/css',
  '.js': 'application/javascript',
  '.json': 'application/json',
  '.xml': 'text/xml',
  '.png': 'image/png',
  '.ico': 'image/x-icon',
  '.ttf': 'application/x-font-ttf',
  '.svgz': 'image/svg+xml',
  '.gz': 'application/x-gzip',
};

export const FILES = [
  '/index.html',
  '/notes.txt',
  '/LOGO.PNG',
  '/app.min.js',
  '/untyped',
  '/favicon.ico',
  '/font.ttf',
  '/logo.svgz',
  '/api/data.json',
  '/api/v1/feed.xml',
  '/apiary/bees.html',
  '/manual/index.html',
  '/manual/style/site.css',
];

const scratch = folderWith({ after });
// Started as root, Apache serves as another user.
chmodSync(scratch, 0o755);
export const documentRoot = join(scratch, 'www');
mkdirSync(join(scratch, 'logs'));
for (const [path, size] of [
  ...FILES.map((path) => [path, 2000]),
  ['/68.txt', 68],
  ['/69.txt', 69],
  ['/site.css.gz', 2000],
]) {
  mkdirSync(dirname(documentRoot + path), { recursive: true });
  const body = SMALL.subarray(0, size);
  writeFileSync(documentRoot + path, path.endsWith('gz') ? encode('gzip', body) : body);
}
writeFileSync(
  join(scratch, 'types'),
  Object.entries(TYPES)
    .map(([dot, type]) => `${type} ${dot.slice(1)}\n`)
    .join(''),
);

/** Writes a file below the ServerRoot of both, and returns its name. */
export function keep(name, text) {
  mkdirSync(dirname(join(scratch, name)), { recursive: true });
  writeFileSync(join(scratch, name), `${text}\n`);
  return name;
}

/** Behind /dav-area: echoes an upload or its coding, and sends everything else in gzip. */
export const upstream = await serve(undefined, async (req, res) => {
  const type = { 'Content-Type': TYPES[extname(req.url)] ?? 'text/html' };
  const body = await buffer(req).catch(() => '');
  if (req.url === '/label') res.end(req.headers['content-encoding']);
  else if (req.method === 'POST') res.end(body.toString('hex'));
  else sends(encode('gzip', SMALL), { ...type, 'Content-Encoding': 'gzip' })(req, res);
});
after(upstream.close);

/** Its one port stands for 443. */
export async function startApache(t, text) {
  const placeholder = await serve(undefined, () => {});
  placeholder.close();
  const { port } = placeholder;
  const file = join(scratch, 'apache.conf');
  const preamble = [
    ...LOADED.split(' ').map((name) => `LoadModule ${name}_module ${MODULES}/mod_${name}.so`),
    `Listen 127.0.0.1:${port}`,
    'ServerName localhost',
    `DefaultRuntimeDir ${scratch}`,
    'PidFile apache.pid',
    'ErrorLog logs/error',
    'TypesConfig types',
    'StartServers 1',
    `DocumentRoot ${documentRoot}`,
    `ProxyPass /dav-area ${upstream.origin}`,
    ...(process.getuid() === 0 ? ['User #65534', 'Group #65534'] : []),
  ];
  writeFileSync(file, [...preamble, text.replaceAll(':443', `:${port}`), ''].join('\n'));
  const child = spawn(BINARY, ['-d', scratch, '-f', file, '-DFOREGROUND'], {
    stdio: ['ignore', 'ignore', 'pipe'],
    detached: true,
  });
  const complaints = buffer(child.stderr);
  const exited = once(child, 'exit');
  const client = clientFor(port);
  t.after(() => {
    client.close();
    child.kill();
    return exited;
  });
  // Apache announces nothing, so its port is tried until it answers.
  while (child.exitCode === null) {
    const socket = connect(port, '127.0.0.1');
    const isUp = await once(socket, 'connect').then(
      () => true,
      () => false,
    );
    socket.destroy();
    if (isUp) return client;
  }
  throw new Error(`Apache refused the configuration: ${await complaints}`);
}

export function startOurs(t, text) {
  t.mock.method(process, 'emitWarning', () => {});
  const file = join(scratch, keep('ours.conf', `DocumentRoot ${documentRoot}\n${text}`));
  const error = (cause, _req, res) => res.headersSent || res.sendStatus(cause.status ?? 502);
  const app = express().set('env', 'test').use(fromApacheFile(file));
  app.use('/dav-area', createProxyMiddleware({ target: upstream.origin, on: { error } }));
  return serve(t, app.use(express.static(documentRoot)));
}
