// Which runtime this is, for the workarounds that only some need.

export const IS_BUN = 'Bun' in globalThis;
export const IS_DENO = 'Deno' in globalThis;

// workerd ends a request's timers and promises with that request, which would stall the scheduler that all
// requests share. It also encodes any body that has a Content-Encoding once more.
if (Reflect.get(globalThis, 'navigator')?.userAgent === 'Cloudflare-Workers') {
  throw new Error(
    'mod-deflate does not run on Cloudflare Workers (workerd). Remove it: that runtime compresses responses by itself.',
  );
}
