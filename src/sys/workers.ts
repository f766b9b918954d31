import { extname } from "node:path";
import { Worker, type WorkerOptions } from "node:worker_threads";
import { requireOwnFiles } from "./installation.ts";
import { typescriptLoaders } from "./runtime.ts";

/** Runs one of our modules in a worker thread. It is named without its extension, to be found as source or as built. */
export function startWorker(module: string, importer: string, ownOptions: WorkerOptions): Worker {
  requireOwnFiles(importer);
  const extension = extname(importer);
  const entry = new URL(`${module}${extension}`, importer);
  // Node cannot track descriptors that are opened or closed through FFI.
  // It refuses some of the parent's flags in a worker, such as those of `node --eval`.
  const options = { ...ownOptions, execArgv: [], trackUnmanagedFds: false };
  if (extension !== ".ts") return new Worker(entry, options);
  const script = `(async () => {
    for (const api of ${JSON.stringify(typescriptLoaders())}) (await import(api)).register();
    await import(${JSON.stringify(entry)});
  })()`;
  return new Worker(script, { ...options, eval: true });
}

/** One integer that threads can share through `Atomics`. */
export function sharedWord(): Int32Array {
  return new Int32Array(new SharedArrayBuffer(4));
}
