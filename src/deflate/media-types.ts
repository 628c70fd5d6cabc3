import compressible from 'compressible';

/** Takes a bare, lower-case media type. */
export type TypeTest = (type: string | undefined) => boolean;

/** Text formats that `compressible` does not know. */
const ALSO_COMPRESSIBLE = /^application\/(?:x-)?(?:ndjson|jsonl|jsonlines|json-seq|yaml)$|\+yaml$/;

export const isCompressible: TypeTest = (type) =>
  type !== undefined && (compressible(type) === true || ALSO_COMPRESSIBLE.test(type));

export function isOneOf(types: readonly string[]): TypeTest {
  const listed = new Set(types);
  if (listed.has('*/*')) return () => true;
  return (type) => type !== undefined && (listed.has(type) || listed.has(`${type.split('/', 1)[0]}/*`));
}
