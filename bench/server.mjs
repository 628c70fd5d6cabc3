import { serveParent } from './child.mjs';
import { contendersFor } from './contenders.mjs';
import { WORKLOADS } from './workloads.mjs';

const [host, workload, contender] = process.argv.slice(2);
const server = await contendersFor(host, WORKLOADS[workload])[contender].createServer();
let requests = 0;
server.on('request', () => (requests += 1));

await serveParent(server, {
  totals() {
    const { user, system } = process.cpuUsage();
    return { cpuMicros: user + system, requests };
  },
});
