import { it } from 'node:test';
import { SMALL } from '../support/bodies.mjs';
import { exchange, sends } from '../support/net.mjs';

export const ALL = 'SetOutputFilter DEFLATE';
export const T = 'AddOutputFilterByType DEFLATE text/html text/css';
export const BR = 'AddOutputFilterByType BROTLI_COMPRESS text/html text/plain';

export const test = (name, run) => it(name, { timeout: 30_000 }, run);
export const only = (type) => `AddOutputFilterByType DEFLATE ${type}`;
export const within = (tag, ...lines) => `<${tag}>\n${lines.join('\n')}\n</${tag.split(' ')[0]}>\n`;
export const variable = (name) => `\${${name}}`;

/** The coding that a page of `type` gets. */
export async function codingOf(rules, request, type = 'text/html') {
  return (await exchange([rules, sends(SMALL, { 'Content-Type': type })], request)).coding;
}

export function warningsOf(t, load) {
  const { mock } = t.mock.method(process, 'emitWarning', () => {});
  load();
  const warnings = mock.calls.map(({ arguments: [message, { code }] }) => ({ message, code }));
  mock.restore();
  return warnings;
}
