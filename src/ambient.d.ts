// Types that the published type packages lack.

// Its published types ask for a whole IncomingMessage, although it reads only the headers.
declare module 'accepts' {
  export default function accepts(request: { headers: Record<string, string> }): {
    encodings(available: readonly string[]): string | false;
  };
}

declare module 'zlib' {
  interface Gzip extends ZlibReset {}
}
