import { GCProfiler } from 'node:v8';
import { serveParent } from './child.mjs';
import { contendersFor } from './contenders.mjs';
import { WORKLOADS } from './workloads.mjs';

const [host, workload, contender] = process.argv.slice(2);
const server = await contendersFor(host, WORKLOADS[workload])[contender].createServer();
let requests = 0;
server.on('request', () => (requests += 1));

// A PerformanceObserver would run JavaScript after each collection, which helps to start the next.
const profiler = new GCProfiler();
let fullCollections = 0;

await serveParent(server, {
  totals() {
    const { user, system } = process.cpuUsage();
    const collections = profiler.stop()?.statistics ?? [];
    profiler.start();
    fullCollections += collections.filter(({ gcType }) => gcType === 'MarkSweepCompact').length;
    return { cpuMicros: user + system, requests, fullCollections };
  },
});
