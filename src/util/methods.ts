/**
 * Use this, and not `target.method = () => …`. V8 allocates a function literal in that place as long-lived, so it keeps
 * its request alive through collections, and soon V8 takes every object of a request for long-lived too.
 */
export function replaceMethods<T extends object>(target: T, methods: Partial<NoInfer<T>>): void {
  Object.assign(target, methods);
}
