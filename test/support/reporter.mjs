// Prints the failures and a summary. A terminal gets Node's own list of tests, which shows progress.
import { Readable } from 'node:stream';
import { spec } from 'node:test/reporters';
import { inspect } from 'node:util';

export default async function* report(events) {
  if (process.stdout.isTTY) return yield* Readable.from(events).pipe(new spec());
  for await (const { type, data } of events) {
    // The summary comes as diagnostics, and a file that crashes says why on stderr.
    if (type === 'test:diagnostic') yield `${data.message}\n`;
    else if (type === 'test:stderr' || type === 'test:stdout') yield data.message;
    else if (type === 'test:fail') {
      const { cause, message, failureType } = data.details.error;
      const reason = cause instanceof Error ? inspect(cause) : message;
      // A suite is reported after its tests, so its name follows their errors.
      yield failureType === 'subtestsFailed'
        ? `in ${data.name}\n\n`
        : `FAILED ${data.name} (${data.file}:${data.line})\n${reason}\n\n`;
    }
  }
}
