// Apache looked a file's type up in its own tables, and Node's are not the same.

/** The names that these tables, old and new, give one kind of file. */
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

/** A type and its other names. */
export function namesOf(type: string): string[] {
  return [...new Set([type, ...KINDS.filter((names) => names.includes(type)).flat()])];
}

export function bareType(contentType: string): string {
  return contentType.replace(/;.*/s, '').trim().toLowerCase();
}

/** Such a type only hands the file to PHP or the like, which sets the real one. */
export function picksHandler(type: string): boolean {
  return /^application\/x-httpd-|^[^/]+$/.test(type);
}
