// A server in a process of its own, and the handle by which the benchmark asks it for figures.
import { fork } from 'node:child_process';
import { once } from 'node:events';

export async function startChild(script, args, execArgv = []) {
  const child = fork(new URL(script, import.meta.url), args, { execArgv });
  const died = once(child, 'exit').then(([code]) => Promise.reject(new Error(`${args} exited with ${code}`)));
  const answer = async () => (await Promise.race([once(child, 'message'), died]))[0];
  const port = await answer();
  return {
    port,
    url: `http://127.0.0.1:${port}/`,
    ask(question) {
      child.send(question);
      return answer();
    },
    stop() {
      // On Node 24, `process.exit` can deadlock with V8's optimising compiler in a server that has just been busy.
      child.kill('SIGKILL');
      return died.catch(() => {});
    },
  };
}

/** The child's side: listens on loopback and answers each question with `answers[question]()`. */
export async function serveParent(server, answers) {
  await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }), 'listening');
  process.on('message', async (question) => process.send((await answers[question]()) ?? null));
  process.on('disconnect', () => process.exit());
  process.send(server.address().port);
}
