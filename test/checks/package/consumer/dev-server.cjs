// Asks webpack-dev-server for a page, and prints its coding, the coding in our notes, and its length.
const webpack = require('webpack');
const DevServer = require('webpack-dev-server');

let notes;
const hello = (_req, res) => {
  res.type('text').send('Hello. '.repeat(1000));
  notes = res.locals.deflate;
};

async function main() {
  const compiler = webpack({
    mode: 'none',
    entry: {},
    stats: 'none',
    infrastructureLogging: { level: 'none' },
  });
  const setupMiddlewares = (middlewares) => [...middlewares, { path: '/hello', middleware: hello }];
  const server = new DevServer(
    { host: '127.0.0.1', port: 0, compress: true, static: false, setupMiddlewares },
    compiler,
  );
  await server.start();
  const response = await fetch(`http://127.0.0.1:${server.server.address().port}/hello`, {
    headers: { 'accept-encoding': 'gzip, br' },
  });
  const { length } = await response.text();
  console.log(JSON.stringify([response.headers.get('content-encoding'), notes?.encoding, length]));
  await server.stop();
}

main();
