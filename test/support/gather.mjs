import { chain, deferred, serve } from './net.mjs';

/** Opens `count` requests, and gives the test the server's side of each. */
export async function gather(t, middleware, count, request) {
  const responses = [];
  const all = deferred();
  const server = await serve(
    t,
    chain(middleware, (req, res) => {
      responses[req.url.slice(1)] = res;
      if (Object.keys(responses).length === count) all.resolve();
    }),
  );
  const clients = Array.from({ length: count }, (_, at) => server.start(`/${at}`, request));
  for (const { request } of clients) request.end();
  await all.promise;
  return {
    responses,
    clients,
    replies: () => Promise.all(clients.map(async ({ response }) => (await response).finish())),
  };
}
