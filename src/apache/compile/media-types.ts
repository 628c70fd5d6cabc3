// Apache and Node have different tables of media types, so one kind of file can have several names.

/** Each line has the names that old and new tables give one kind of file. */
const KINDS = [
  'text/javascript application/javascript application/x-javascript',
  'application/xml text/xml',
  'application/rss+xml application/x-rss+xml',
  'application/geo+json application/vnd.geo+json',
  'application/yaml application/x-yaml text/yaml',
  'application/sql application/x-sql',
  'application/rtf text/rtf',
  'application/mathml+xml text/mathml',
  'application/xliff+xml application/x-xliff+xml',
  'application/gzip application/x-gzip',
  'application/x-sh text/x-sh',
  'application/x-perl text/x-perl',
  'application/x-tex text/x-tex',
  'text/markdown text/x-markdown',
  'text/vcard text/x-vcard',
  'text/x-c text/x-csrc text/x-chdr text/x-c++src text/x-c++hdr',
  'text/x-java-source text/x-java',
  'image/vnd.microsoft.icon image/x-icon',
  'image/bmp image/x-ms-bmp',
  'audio/wav audio/wave audio/x-wav',
  'audio/mpegurl audio/x-mpegurl',
  'font/ttf application/x-font-ttf application/font-sfnt',
  'font/otf application/x-font-otf font/opentype application/font-sfnt',
  'font/woff application/font-woff application/x-font-woff',
  'font/woff2 application/font-woff2',
].map((names) => names.split(' '));

/** Returns the type and its other names. */
export function namesOf(type: string): string[] {
  return [...new Set([type, ...KINDS.filter((names) => names.includes(type)).flat()])];
}

export function bareType(contentType: string): string {
  return contentType.replace(/;.*/s, '').trim().toLowerCase();
}

/** Such a type only hands the file to a handler such as PHP, which then sets the real type. */
export function picksHandler(type: string): boolean {
  return /^application\/x-httpd-|^[^/]+$/.test(type);
}
