// The texts of the warnings: why a directive is not carried out, and what to do about it.

export const REASONS = {
  include: 'A text has no folder to include from. Load the file with fromApacheFile().',
  variable: (name: string): string => `\${${name}} has no value. Define it, or set it in the environment.`,
  absentModule: (name: string): string =>
    `${name} does not ship with Apache. If your server had it, add its LoadModule line.`,
  presentModule: (name: string): string =>
    `${name} ships with Apache, so it counts as loaded. If your server lacked it, take these out of the section.`,
  absentDefine: (name: string): string =>
    `${name} is not defined. If Apache was started with -D${name}, add "Define ${name}".`,
  absentFile: (path: string): string =>
    `${path} is not on this machine. If your server had it, take these out of the section.`,
  absentDirective: (name: string): string =>
    `${name} does not ship with Apache. If your server had it, take these out of the section.`,
  section: 'Such a section is not evaluated. Use Location, Files or SetEnvIf in its place.',
  directory:
    'The folder is outside the document root and every Alias, or no root is known. Set the documentRoot option.',
  alias:
    'Directory and Files sections cannot follow it. Write it outside sections, with a path and a folder.',
  location: 'No path starts like this. Begin it with "/".',
  hiddenHost:
    'Another host answers for its names, port 443 first, and that one has no filter. Copy the directives there.',
  filter: 'Only DEFLATE, INFLATE and BROTLI_COMPRESS are known. Check the spelling.',
  mediaType: 'Apache takes no wildcard or comma in a type. List each type, with spaces between them.',
  vary: 'Vary cannot be computed or edited. Use append, merge, add, set or unset, with plain fields and env=.',
  smartFilter: 'Filter chains are not evaluated. Use AddOutputFilterByType.',
  codingHeader:
    'Only Vary is edited. Use AddEncoding or a static server for precompressed files, and no-gzip to turn gzip off.',
  mangledHeader:
    'This line only repairs an Accept-Encoding that a proxy or a virus scanner has mangled. You can remove it: such clients get plain responses.',
  requestLimit: 'In Apache it also limits an inflated body. Use DeflateInflateLimitRequestBody.',
  flag: 'It sets a flag that compression depends on, but is not evaluated. Use SetEnv or SetEnvIf.',
};
