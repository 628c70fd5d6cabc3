import { monitorEventLoopDelay } from 'node:perf_hooks';
import { serveParent } from './child.mjs';
import { contendersFor } from './contenders.mjs';
import { WORKLOADS } from './workloads.mjs';

const [contender, workload] = process.argv.slice(2);
const delay = monitorEventLoopDelay({ resolution: 5 });
let cpuAtStart;

await serveParent(await contendersFor(WORKLOADS[workload])[contender].createServer(), {
  start() {
    delay.reset();
    delay.enable();
    cpuAtStart = process.cpuUsage();
  },
  stop() {
    delay.disable();
    const { user, system } = process.cpuUsage(cpuAtStart);
    const delayMs = Math.max(0, delay.percentile(99) / 1e6 - 5);
    return { cpuMicros: user + system, delayMs, peakMb: process.resourceUsage().maxRSS / 1024 };
  },
});
