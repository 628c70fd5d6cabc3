import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { fromApacheConfig } from 'mod-deflate/apache';
import { ALL, codingOf, T, test, variable, warningsOf, within } from './support.mjs';

const documentRoot = '/your-server-root';
const skipped = (text) => within('If true', text);

describe('what is ignored', () => {
  for (const [text, advice] of [
    ['RewriteRule ^/a /b [L]'],
    ['RequestHeader set X-Scheme "https'],
    ['Header set X-Frame-Options DENY'],
    ['SetOutputFilter INCLUDES;DEFLATE'],
    [within('Proxy *', 'Require all granted')],
    ['RewriteRule \\.gz$ - [T=text/css,E=NO-GZIP:1]', /Use SetEnv or SetEnvIf/],
    ['RewriteRule . - [E=dont-vary]\nHeader append Vary A env=!dont-vary', /Use SetEnv or SetEnvIf/],
    ['SetEnvIfExpr "true" force-gzip', /Use SetEnv or SetEnvIf/],
    ['FilterProvider gz DEFLATE "%{CONTENT_TYPE} =~ m|^text/|"', /Use AddOutputFilterByType/],
    ['IncludeOptional conf.d/*.conf', /fromApacheFile/],
    ['LimitRequestBody 2000'],
    ['LimitRequestBody 2000\nSetInputFilter DEFLATE', /Use DeflateInflateLimit/],
    ['RewriteRule ^ https://example.com [R]\nSetEnv HTTPS on'],
    [within('FilesMatch a++', 'Require all denied')],
    ['RequestHeader unset Accept-Encoding', /Only Vary is edited/],
    ['RequestHeader append Accept-Encoding "gzip,deflate" env=HAVE_Accept-Encoding', /only repairs.*mangled/],
    ['Header append Content-Encoding gzip', /Only Vary is edited/],
    ['Header append Vary A "expr=true"', /cannot be computed/],
    ['Header edit Vary A B', /cannot be computed/],
    ['SetOutputFilter DEFALTE', /spelling/],
    ['AddOutputFilterByType DEFLATE text/*', /no wildcard/],
    [within('If "%{HTTP_HOST} > \'a\'"', ALL), /Use Location/],
    [within('Directory /elsewhere', ALL), /documentRoot/],
    [within('IfModule mod_php.c', 'AddType application/x-httpd-php .php\nSetEnv APP_MODE live')],
    [within('IfModule mod_php.c', ALL), /mod_php.c does not ship with Apache.*LoadModule/],
    [within('IfModule !mod_brotli.c', ALL), /mod_brotli.c ships with Apache/],
    [within('IfDefine FAST', ALL), /add "Define FAST"/],
    [within('IfFile /no/such/file', ALL), /file is not on this machine/],
    [within('IfDirective php_value', ALL), /php_value does not ship/],
    [within('Location api', ALL), /Begin it with/],
    [within('Macro Site $name', `Define A\n${ALL}`), /not evaluated/],
    [`DeflateCompressionLevel ${variable('NO_LEVEL')}`, /NO_LEVEL} has no value. Define it/],
    [`SetOutputFilter ${variable('constructor')}`, /constructor} has no value/],
    [`SetEnv PASSWORD ${variable('NO_PASSWORD')}`],
    ['BrotliCompressionWindow 20'],
    ['AddType text/css less'],
    ['RewriteRule . - [E=APP_MODE:live]\nSetEnv APP_MODE test'],
    [skipped('SetEnv APP_MODE no-gzip\nUnsetEnv A B\nBrowserMatch no-gzip old\nSetEnvIf Host "a b" c')],
    [skipped('AddOutputFilter INCLUDES shtml\nAddType font/woff2 woff2\nAddType text/css css')],
    [skipped('SetEnv no-brotli'), /not evaluated/],
    [skipped('SetEnvIf Host "a b" c !No-Gzip'), /not evaluated/],
    [`${skipped('SetEnv a')}SetEnvIf b . no-gzip\nSetEnvIf a . b`, /not evaluated/],
    [skipped('AddType text/css less'), /not evaluated/],
    [skipped('ForceType image/png'), /not evaluated/],
    [skipped('AddEncoding gzip svgz'), /not evaluated/],
  ]) {
    test(`${JSON.stringify(text)} ${advice ? 'with a' : 'with no'} warning`, (t) => {
      let first;
      const warnings = warningsOf(t, () => {
        [first] = fromApacheConfig(`${T}\n\n${text}`, { documentRoot }).ignored;
      });
      const directive = text.split(' ')[0].replace(/^<.*/, '$&>');
      assert.deepEqual(first, { line: 3, directive, affectsCompression: advice !== undefined });
      assert.deepEqual(
        warnings.map(({ code }) => code),
        advice ? ['MOD_DEFLATE_APACHE_IGNORED'] : [],
      );
      if (!advice) return;
      assert.ok(warnings[0].message.includes(`${directive} (line 3)`));
      assert.match(warnings[0].message, advice);
    });
  }

  test('the contents of an ignored section are listed, and have no effect', async (t) => {
    t.mock.method(process, 'emitWarning', () => {});
    const rules = fromApacheConfig(skipped(ALL));
    assert.deepEqual(
      rules.ignored.map(({ line }) => line),
      [1, 2],
    );
    assert.equal(await codingOf(rules), undefined);
  });

  test('a host that no request reaches matters only if it alone has a filter', (t) => {
    const hosts = (secure) =>
      within('VirtualHost *:80', `ServerName a\n${T}`) +
      within('VirtualHost *:443', `ServerName a\n${secure}`);
    const [warning] = warningsOf(t, () => fromApacheConfig(hosts('')));
    assert.match(warning.message, /<VirtualHost> \(line 1\): Another host answers/);
    assert.deepEqual(
      warningsOf(t, () => fromApacheConfig(hosts(T))),
      [],
    );
  });
});

describe('where nothing turns a filter on', () => {
  for (const [text, warns] of [
    ['', true],
    [`# ${ALL}`, true],
    ['SetEnvIf Request_URI png$ no-gzip\nDeflateCompressionLevel 9', true],
    ['AddOutputFilter INCLUDES shtml\nAddOutputFilterByType SUBSTITUTE text/html', true],
    [within('IfVersion < 2.3', ALL), true],
    ['SetInputFilter DEFLATE', false],
    ['AddOutputFilter BROTLI_COMPRESS js', false],
    [within('VirtualHost *', within('Location /a', 'SetOutputFilter INFLATE')), false],
  ]) {
    test(JSON.stringify(text), (t) => {
      const warnings = warningsOf(t, () => fromApacheConfig(text));
      assert.deepEqual(
        warnings.map(({ code, message }) => [code, message.includes('deflate.conf')]),
        warns ? [['MOD_DEFLATE_APACHE_NO_FILTER', true]] : [],
      );
    });
  }
});
