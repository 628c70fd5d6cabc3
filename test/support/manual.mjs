// The configuration samples of Apache's mod_deflate manual page, for 2.2 and 2.4.
export const MANUAL_SAMPLES = {
  'a few types': 'AddOutputFilterByType DEFLATE text/html text/plain text/xml',
  'everything except images': String.raw`<Location />
SetOutputFilter DEFLATE
BrowserMatch ^Mozilla/4 gzip-only-text/html
BrowserMatch ^Mozilla/4\.0[678] no-gzip
BrowserMatch \bMSIE !no-gzip !gzip-only-text/html
SetEnvIfNoCase Request_URI \
\.(?:gif|jpe?g|png)$ no-gzip dont-vary
Header append Vary User-Agent env=!dont-vary
</Location>`,
  'everything except images, in 2.4': String.raw`SetOutputFilter DEFLATE
SetEnvIfNoCase Request_URI "\.(?:gif|jpe?g|png)$" no-gzip`,
  everything: 'SetOutputFilter DEFLATE',
  'one directory': `<Directory "/your-server-root/manual">
AddOutputFilterByType DEFLATE text/html
</Directory>`,
  'output decompression': `<Location /dav-area>
ProxyPass http://example.com/
SetOutputFilter INFLATE
</Location>`,
  'input decompression': `<Location /dav-area>
SetInputFilter DEFLATE
</Location>`,
  'Vary on User-Agent': 'Header append Vary User-Agent',
  'Vary on anything': 'Header set Vary *',
  'a ratio note': `DeflateFilterNote ratio
LogFormat '"%r" %b (%{ratio}n) "%{User-agent}i"' deflate
CustomLog logs/deflate_log deflate`,
  'accurate logging': `DeflateFilterNote Input instream
DeflateFilterNote Output outstream
DeflateFilterNote Ratio ratio
LogFormat '"%r" %{outstream}n/%{instream}n (%{ratio}n%%)' deflate
CustomLog logs/deflate_log deflate`,
};
