// Fake timers in an application's tests do not stop Node's own streams, so they must not stop ours.
import timers from 'node:timers';
import { runInThisContext } from 'node:vm';

export const { setTimeout, clearTimeout, setImmediate, clearImmediate } = timers;

// Jest gives modules a copy of `process`, whose nextTick it may have replaced before this one loads.
export const { nextTick }: NodeJS.Process = runInThisContext('process');
