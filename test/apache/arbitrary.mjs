// Random configurations, from pieces that are likely to meet on the test files.
import fc from 'fast-check';

const pick = fc.constantFrom;
const words = (...parts) => fc.tuple(...parts).map((each) => each.join(' '));
const some = (...choices) =>
  fc.subarray(choices, { minLength: 1, maxLength: 3 }).map((each) => each.join(' '));

const FLAGS = ['no-gzip', 'NO-GZIP', 'force-gzip', 'gzip-only-text/html', 'dont-vary'];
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

const directive = fc.oneof(
  words(pick('SetOutputFilter'), pick('DEFLATE', 'deflate', 'INFLATE', 'INFLATE;DEFLATE')),
  words(pick('AddOutputFilter'), pick('DEFLATE', 'DEFLATE', 'INFLATE'), extensions),

  words(
    pick('AddOutputFilterByType DEFLATE'),
    some('text/html', 'text/plain', 'text/css', 'application/json', 'image/png'),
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

const unset = words(pick('UnsetEnv'), some(...FLAGS));
const conditional = section(
  pick('IfModule mod_deflate.c', 'IfModule !headers_module', 'IfModule !mod_gzip.c'),
  directive,
);
const plain = fc.oneof({ weight: 6, arbitrary: directive }, conditional);

export function configurations(root) {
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
        (path) => `Directory "${root}${path}"`,
      ),
      pick('Directory /', 'DirectoryMatch /api', 'DirectoryMatch /www/(api|manual)/', 'Directory ~ style'),
    ),
  };
  // Apache can lose an UnsetEnv where two sections of one kind meet, so its section is the only one of its kind.
  return pick(undefined, undefined, ...Object.keys(tags)).chain((unsetting) => {
    const sectionOf = (kind) => {
      const nests = kind === 'directory' && unsetting !== 'files';
      return section(tags[kind], lines(nests ? fc.oneof(plain, plain, sectionOf('files')) : plain, 3));
    };
    const others = Object.keys(tags)
      .filter((kind) => kind !== unsetting)
      .map(sectionOf);
    const body = fc.array(fc.oneof(plain, plain, ...others), { minLength: 6, maxLength: 16, size: 'max' });
    const last = unsetting ? section(tags[unsetting], lines(fc.oneof(unset, plain), 4)) : unset;
    return fc.tuple(body, last).map((parts) => parts.flat().join('\n'));
  });
}
