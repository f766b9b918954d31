// Checks that imports run one way: down the layers, into a subject through its index.ts, and with no cycle.
// Imports of types, and lazy ones, count too.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join, posix } from "node:path";
import { PROJECT } from "../build-package.ts";
import { parse, type SyntaxNode, textOf, walk } from "./syntax.ts";

/** Lowest first. A folder may import from earlier rows, and not from its neighbours in a row. */
const LAYERS = [
  ["protocol"],
  ["src/options"],
  ["src/filesystem"],
  ["src/sys", "src/dispatch"],
  ["src/backends", "src/transport", "src/mount", "src/recording"],
  ["src/server", "src/testing", "src/trace"],
  ["src/index.ts", "src/compat", "src/run", "src/changes", "src/bench"],
  ["src/cli"],
  ["scripts"],
  ["bench"],
];

/** The folders that others use only through their index.ts. */
const SUBJECT = /^src\/(options|recording|server(\/.+)?|(dispatch|transport)\/.+)$/;

/** Packages that only one folder may name. */
const CONFINED = new Map([
  ["koffi", "src/sys"],
  ["ffi-rs", "src/sys"],
  ["commander", "src/cli"],
  ["aws4", "src/backends"],
  ["sax", "src/backends"],
]);
/** The module that hands out the FFI libraries. Other folders may take only this from it. */
const NATIVE = { path: "src/sys/native.ts", harmless: "requireLinux" };

interface Import {
  /** A path from the project's root, or a package's name. */
  readonly target: string;
  readonly names: readonly (string | undefined)[];
}

const root = process.argv[2] ?? PROJECT;
const folderOf = (path: string) => path.split("/", path.startsWith("src/") ? 2 : 1).join("/");
const layerOf = (path: string) => LAYERS.findIndex((row) => row.includes(folderOf(path)));

function specifierOf(node: SyntaxNode): string | undefined {
  const isRequire = node.type === "CallExpression" && /require/i.test(calleeName(node) ?? "");
  const source = (isRequire ? (node.arguments as unknown[])[0] : node.source) as SyntaxNode | undefined;
  return source?.type === "Literal" ? textOf(source) : undefined;
}

/** Also of the inner call in `createRequire(url)(name)`. */
function calleeName(call: SyntaxNode): string | undefined {
  const callee = call.callee as SyntaxNode;
  return callee.type === "CallExpression" ? calleeName(callee) : textOf(callee);
}

function importsOf(path: string): Import[] {
  const imports: Import[] = [];
  walk(parse(readFileSync(join(root, path), "utf8"), path), (node) => {
    const specifier = specifierOf(node);
    if (specifier === undefined) return;
    imports.push({
      target: specifier.startsWith(".") ? posix.join(posix.dirname(path), specifier) : specifier,
      names: (node.specifiers as SyntaxNode[] | undefined)?.map(({ imported }) => textOf(imported)) ?? ["*"],
    });
  });
  return imports;
}

const graph = new Map(
  ["protocol", "src", "scripts", "bench"]
    .filter((top) => existsSync(join(root, top)))
    .flatMap((top) => readdirSync(join(root, top), { recursive: true }).map((name) => `${top}/${name}`))
    .filter((path) => path.endsWith(".ts"))
    .sort()
    .map((path) => [path, importsOf(path)]),
);

/** The outermost subject that holds `target` and not `path`. */
function subjectEntered(path: string, target: string): string | undefined {
  return Array.from(target.matchAll(/\//g), ({ index }) => target.slice(0, index)).find(
    (folder) => SUBJECT.test(folder) && !path.startsWith(`${folder}/`),
  );
}

function objectionTo(path: string, { target, names }: Import): string | undefined {
  const folder = folderOf(path);
  const subject = graph.has(target) ? subjectEntered(path, target) : undefined;
  if (subject && target !== `${subject}/index.ts`) return `use ${subject}/index.ts`;
  // These are no part of the package, and may name it and its dependencies as any program would.
  if ((folder === "scripts" || folder === "bench") && !target.endsWith(".ts")) return undefined;
  const owner = CONFINED.get(folderOf(target));
  if (owner) return owner === folder ? undefined : `only ${owner} may`;
  if (folder === folderOf(target) || target === "fusewire/package.json") return undefined;
  if (folderOf(target) === "fusewire") return "name the file instead";
  if (target === NATIVE.path && names.some((name) => name !== NATIVE.harmless)) return "only src/sys may touch FFI";
  if (!graph.has(target)) return target.endsWith(".ts") ? "it is in none of the layers" : undefined;
  return layerOf(target) < layerOf(path) ? undefined : `${folderOf(target)} is not a layer below ${folder}`;
}

function cycles(): string[] {
  const found: string[] = [];
  const done = new Set<string>();
  const visit = (path: string, trail: readonly string[]): void => {
    if (trail.includes(path)) found.push(`Cycle: ${[...trail.slice(trail.indexOf(path)), path].join(" -> ")}`);
    else if (!done.has(path)) {
      for (const { target } of graph.get(path) ?? []) visit(target, [...trail, path]);
      done.add(path);
    }
  };
  for (const path of graph.keys()) visit(path, []);
  return found;
}

const faults = new Set(cycles());
for (const [path, imports] of graph) {
  if (layerOf(path) < 0) faults.add(`${folderOf(path)} has no place in LAYERS, in scripts/check/imports.ts.`);
  for (const imported of imports) {
    const objection = objectionTo(path, imported);
    if (objection) faults.add(`${path} imports ${imported.target}: ${objection}.`);
  }
}
console.log(faults.size > 0 ? [...faults].join("\n") : `The imports of ${graph.size} files run one way.`);
process.exitCode = faults.size > 0 ? 1 : 0;
