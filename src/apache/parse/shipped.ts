// The modules, sections and directives that ship with Apache 2.4, for IfModule, IfSection and IfDirective.

export const VERSION = '2.4.72';

const namesIn = (text: string): ReadonlySet<string> => new Set(text.trim().split(/\s+/));

/** Any configuration for compression relies on these modules, so they count as loaded without a warning. */
export const RELIED_ON = namesIn('core deflate env filter headers mime setenvif');

/**
 * The modules for Windows, NetWare and OS/2 are left out. A few modules are also listed by the name of their source
 * file.
 */
export const MODULES = namesIn(`
  access_compat actions alias allowmethods asis auth_basic auth_digest auth_form authn_anon authn_core
  authn_dbd authn_dbm authn_file authn_socache authnz_fcgi authnz_ldap authz_core authz_dbd authz_dbm
  authz_groupfile authz_host authz_owner authz_user autoindex brotli bucketeer buffer cache cache_disk
  cache_socache case_filter case_filter_in cern_meta cgi cgid charset_lite data dav dav_fs dav_lock dbd dialup
  dir dumpio echo event expires ext_filter file_cache heartbeat heartmonitor http http2 http_core ident
  imagemap include info lbmethod_bybusyness lbmethod_byrequests lbmethod_bytraffic lbmethod_heartbeat ldap
  log_config log_debug log_forensic logio lua macro md mime_magic mpm_event mpm_prefork mpm_worker negotiation
  prefork proxy proxy_ajp proxy_balancer proxy_connect proxy_express proxy_fcgi proxy_fdpass proxy_ftp
  proxy_hcheck proxy_html proxy_http proxy_http2 proxy_scgi proxy_uwsgi proxy_wstunnel ratelimit reflector
  remoteip reqtimeout request rewrite sed session session_cookie session_crypto session_dbd slotmem_plain
  slotmem_shm so socache_dbm socache_memcache socache_redis socache_shmcb speling ssl status substitute suexec
  systemd unique_id unixd userdir usertrack util_ldap version vhost_alias watchdog worker xml2enc
`);

const SECTIONS = namesIn(`
  authnprovideralias authzprovideralias directory directorymatch else elseif files filesmatch if ifdefine
  ifdirective iffile ifmodule ifsection ifversion limit limitexcept location locationmatch macro mdomain
  mdomainset proxy proxymatch requireall requireany requirenone virtualhost
`);

/** How the names of some 700 directives begin. That is enough to tell them from those of other modules. */
const STEMS = namesIn(`
  accept access action add alias allow anonymous async auth balancer brotli browser buffer cache casefilter
  cgi charset check chroot content cookie core custom dav dbd default define deny directory document dump
  enable error expires ext fallback fancy file filter flush force forensic global graceful group h2 header
  heartbeat hostname http identity imap include index input keep kept language ldap limit listen load log lua
  macro max md memcache merge meta mime min mmap modem modmime multiviews mutex name noproxy options order
  output passenv pid port protocol proxy qualify read receive redirect redis reflector regex register remote
  remove request require rewrite rlimit satisfy scoreboard script see send server session set ssi ssl start
  strict substitute suexec thread timeout trace transfer types undef unset use virtual watchdog xbit xml2
`);

export function shipsDirective(name: string): boolean {
  return [...STEMS].some((stem) => name.toLowerCase().startsWith(stem));
}

export function shipsSection(name: string): boolean {
  return SECTIONS.has(name.toLowerCase()) || /^lua(?:hook|quick)/i.test(name);
}
