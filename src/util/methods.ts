/**
 * Use this, and not `target.method = () => …`. In Node 20 to 26, V8 allocates a function literal that is assigned to a
 * property in the old generation (`CheckAssigningFunctionLiteralToProperty` in its parser). The function then keeps its
 * request alive through minor collections, and V8 soon allocates all objects of every request in the old generation
 * too.
 */
export function replaceMethods<T extends object>(target: T, methods: Partial<NoInfer<T>>): void {
  Object.assign(target, methods);
}
