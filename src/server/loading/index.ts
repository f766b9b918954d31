// From the name of a backend, or the path of a module, to a filesystem.
export { backendHelp, builtInNamed, isModule, loadBackend } from "./by-name.ts";
export { type BackendSpec, loadSpec, pathsToResume, sharedOf, specOf } from "./spec.ts";
