// Random configurations, from pieces that are likely to meet on the test files.
import fc from 'fast-check';
import { variable } from './support.mjs';

const pick = fc.constantFrom;
const words = (...parts) => fc.tuple(...parts).map((each) => each.join(' '));
const some = (...choices) =>
  fc.subarray(choices, { minLength: 1, maxLength: 3 }).map((each) => each.join(' '));

const FLAGS = ['no-gzip', 'NO-GZIP', 'force-gzip', 'gzip-only-text/html', 'dont-vary', 'no-brotli'];
const settings = some(
  ...FLAGS,
  ...FLAGS.map((flag) => `!${flag}`),
  'gzip-only-text/html=2',
  'force-gzip=',
  'no-gzip=!',
);
const agents = pick(
  '^Mozilla/4',
  String.raw`\bMSIE`,
  '(?i)firefox',
  '"[[:digit:]]\\.0[678] "',
  'mozilla',
  '^$',
);
const paths = pick(
  '^/api',
  String.raw`\.(?i:png|css)$`,
  String.raw`\.png$`,
  String.raw`\A/[[:lower:]]+/[^/]*\z`,
  'html$',
);
const extensions = some('html', '.TXT', 'js', 'min', 'json', 'png', 'css');
const TYPES = [
  'text/html',
  'text/plain',
  'text/css',
  'application/json',
  'image/png',
  'application/javascript',
  'text/xml',
  'image/svg+xml',
  'image/x-icon',
  'application/x-own',
];
const compressors = pick(
  'DEFLATE',
  'DEFLATE',
  'BROTLI_COMPRESS',
  'BROTLI_COMPRESS;DEFLATE',
  'DEFLATE;BROTLI_COMPRESS',
);

const directive = fc.oneof(
  words(
    pick('SetOutputFilter'),
    fc.oneof(compressors, pick('deflate', 'INFLATE', 'INFLATE;DEFLATE', variable('FILTER'))),
  ),
  words(pick('AddOutputFilter'), fc.oneof(compressors, pick('DEFLATE', 'INFLATE')), extensions),
  words(pick('AddOutputFilterByType'), compressors, some(...TYPES), some(...TYPES)),
  fc.oneof(
    words(pick('AddType'), pick(...TYPES), some('html', '.TXT', 'js', 'min', 'ttf')),
    words(pick('ForceType'), pick('None', ...TYPES)),
    words(pick('RemoveType'), extensions),
    pick('AddEncoding gzip svgz', 'Define MORE', 'UnDefine MORE', 'Define FILTER BROTLI_COMPRESS'),
  ),
  words(pick('SetEnv'), pick(...FLAGS), pick('', '1', '0')),

  words(pick('BrowserMatch', 'BrowserMatchNoCase'), agents, pick('mark', 'mark=x', '!mark', ''), settings),
  words(pick('SetEnvIf', 'SetEnvIfNoCase'), pick('Request_URI'), paths, settings),
  words(
    pick('SetEnvIf'),
    pick('Mark ^1$', 'mark .', '^user-a.*t$ Firefox', 'Request_Method GET', 'Remote_Addr ^127'),
    settings,
  ),
  words(
    pick('Header', 'Header', 'Header always'),
    pick('append', 'merge', 'add', 'set'),
    pick('Vary'),
    pick('User-Agent', 'Cookie', '"Origin, Cookie"'),
    pick('', 'env=!dont-vary', 'env=no-gzip', 'env=MARK'),
  ),
);

const lines = (item, maxLength) => fc.array(item, { minLength: 1, maxLength }).map((each) => each.join('\n'));
const section = (tags, body) =>
  fc.tuple(tags, body).map(([tag, inner]) => `<${tag}>\n${inner}\n</${tag.split(' ')[0]}>`);

const unsetEnv = words(pick('UnsetEnv'), some(...FLAGS));
const unset = fc.oneof(unsetEnv, words(pick('RemoveOutputFilter'), extensions), pick('RemoveEncoding svgz'));
const conditional = section(
  pick(
    'IfModule mod_deflate.c',
    'IfModule !headers_module',
    'IfModule !mod_gzip.c',
    'IfModule mod_ssl.c',
    'IfDefine MORE',
    'IfDefine !MORE',
    'IfVersion >= 2.4',
    'IfVersion < 2.3.7',
    'IfFile types',
    'IfFile absent',
    'IfDirective BrotliAlterETag',
    'IfSection !Location',
  ),
  directive,
);

/** `keep(name, text)` writes a file to include. */
export function configurations(root, keep) {
  let kept = 0;
  const included = lines(directive, 2).map(
    (text) => `Include ${keep(`random/${kept++}/a.conf`, text).replace('a.', '*.')}`,
  );
  const plain = fc.oneof(
    { weight: 8, arbitrary: directive },
    { weight: 2, arbitrary: conditional },
    included,
  );
  const tags = {
    files: pick(
      'Files index.html',
      'Files *.js',
      'Files "[a-f]*.????"',
      'Files *',
      'FilesMatch \\.(css|xml|txt)$',
      'Files ~ ^[A-Z]',
    ),
    location: pick(
      'Location /',
      'Location /api',
      'Location /api/',
      'Location /manual/*',
      'Location /*/*/*',
      'Location /notes.txt',
      'LocationMatch ^/api',
      'Location ~ "e\\.css$"',
    ),
    directory: fc.oneof(
      pick('', '/', '/api', '/api/v1/', '/manual', '/*', '/api*', '/*/style').map(
        (path) => `Directory "${variable('ROOT')}${path}"`,
      ),
      pick('Directory /', 'DirectoryMatch /api', 'DirectoryMatch /www/(api|manual)/', 'Directory ~ style'),
    ),
  };
  // Apache can lose a removal where two sections of one kind meet, so its section is the only one of its kind.
  return pick(undefined, undefined, ...Object.keys(tags)).chain((unsetting) => {
    const sectionOf = (kind) => {
      const nests = kind === 'directory' && unsetting !== 'files';
      return section(tags[kind], lines(nests ? fc.oneof(plain, plain, sectionOf('files')) : plain, 3));
    };
    const others = Object.keys(tags)
      .filter((kind) => kind !== unsetting)
      .map(sectionOf);
    const body = fc.array(fc.oneof(plain, plain, ...others), { minLength: 6, maxLength: 16, size: 'max' });
    const last = unsetting ? section(tags[unsetting], lines(fc.oneof(unset, plain), 4)) : unsetEnv;
    const host = section(
      pick('VirtualHost *:443'),
      fc
        .tuple(
          pick('ServerName a.test', 'ServerName b.test', 'ServerName c.test\nServerAlias *.test'),
          lines(fc.oneof(plain, ...others), 4),
        )
        .map((parts) => parts.join('\n')),
    );
    const defines = pick(`Define ROOT ${root}\nDefine FILTER DEFLATE`);
    return fc
      .tuple(defines, body, last, fc.array(host, { maxLength: 2 }))
      .map((parts) => parts.flat().join('\n'));
  });
}
