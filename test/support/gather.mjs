import { chain, deferred, serve } from './net.mjs';

/** Opens `count` requests through one or more `steps`, and gives the test the server's side of each. */
export async function gather(t, steps, count, { protocol, ...request } = {}) {
  const responses = [];
  const all = deferred();
  const server = await serve(
    t,
    chain(...[steps].flat(), (req, res) => {
      responses[req.url.slice(1)] = res;
      if (Object.keys(responses).length === count) all.resolve();
    }),
    protocol,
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

/** The same for one request. Returns the client's side of it, with the server's as `res`. */
export async function gatherOne(t, steps, request) {
  const { responses, clients } = await gather(t, steps, 1, request);
  return { ...clients[0], res: responses[0] };
}
