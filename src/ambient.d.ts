// What the published type packages lack.

declare module 'negotiator' {
  export default class Negotiator {
    constructor(request: { headers: Record<string, string> });
    encoding(available: readonly string[], options: { preferred: readonly string[] }): string | undefined;
  }
}

declare module 'zlib' {
  interface Gzip extends ZlibReset {}
}
