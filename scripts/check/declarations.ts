// Follows an entry point's exports through the built declarations, to all that a user's compiler can reach.
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { parse, type SyntaxNode, textOf, walk } from "./syntax.ts";

/** A name that a file exports, or "*" for all of them. `from` is a file's path or a package's name. */
interface Reference {
  readonly from: string;
  readonly name: string;
}

interface Declaration {
  readonly name: string;
  readonly text: string;
  readonly uses: (string | Reference)[];
}

interface Module {
  /** Several for one name where there are overloads, or both a type and a value. */
  readonly declarations: Declaration[];
  readonly imports: Map<string, Reference>;
  readonly exports: Map<string, string | Reference>;
  readonly exportsAllOf: string[];
}

const modules = new Map<string, Module>();

/** Drops comments and private members, and keeps comment marks that are inside strings. */
function publicText(text: string): string {
  return text
    .replace(/("(?:[^"\\\n]|\\.)*"|`[^`]*`)|\/\*[\s\S]*?\*\/|\/\/.*/g, "$1")
    .split("\n")
    .map((line) => line.trimEnd())
    .filter((line) => !/^\s*(private (?!constructor).*;)?$/.test(line))
    .join("\n")
    .replace(/^declare /, "")
    .replaceAll(', { with: { "resolution-mode": "import" } }', "")
    .replace(/import\("\.[^"]*"\)\./g, "");
}

/** Whether an identifier stands for a declaration, and is not the name of a member or a parameter. */
function isReference(field: string, parent: SyntaxNode | undefined): boolean {
  if (field === "key") return parent?.computed === true;
  return ["typeName", "exprName", "left", "expression", "superClass", "object"].includes(field);
}

function moduleAt(path: string): Module {
  const known = modules.get(path);
  if (known) return known;
  const module: Module = { declarations: [], imports: new Map(), exports: new Map(), exportsAllOf: [] };
  modules.set(path, module);
  const text = readFileSync(path, "utf8");
  const locate = (source: unknown) => {
    const specifier = textOf(source) ?? "";
    return specifier.startsWith(".") ? join(dirname(path), specifier.replace(/\.[jt]s$/, ".d.ts")) : specifier;
  };
  const declare = (node: { start: number; end: number }): string[] => {
    const uses: Declaration["uses"] = [];
    walk(node, (child, field, parent) => {
      if (child.type === "Identifier" && isReference(field, parent)) uses.push(child.name as string);
      if (child.type === "TSImportType")
        uses.push({ from: locate(child.source), name: textOf(child.qualifier) ?? "*" });
    });
    const { declarations = [node] } = node as { declarations?: unknown[] };
    const names = declarations.flatMap((declared) => textOf((declared as SyntaxNode).id) ?? []);
    for (const name of names)
      module.declarations.push({ name, text: publicText(text.slice(node.start, node.end)), uses });
    return names;
  };

  for (const statement of parse(text, path).body) {
    if (statement.type === "ImportDeclaration") {
      for (const item of statement.specifiers) {
        const whole = item.type === "ImportDefaultSpecifier" ? "default" : "*";
        const name = item.type === "ImportSpecifier" ? textOf(item.imported) : undefined;
        module.imports.set(item.local.name, { from: locate(statement.source), name: name ?? whole });
      }
    } else if (statement.type === "ExportAllDeclaration") {
      const name = textOf(statement.exported);
      if (name) module.exports.set(name, { from: locate(statement.source), name: "*" });
      else module.exportsAllOf.push(locate(statement.source));
    } else if (statement.type === "ExportNamedDeclaration") {
      for (const name of statement.declaration ? declare(statement.declaration) : []) module.exports.set(name, name);
      for (const { local, exported } of statement.specifiers) {
        const name = textOf(local) ?? "";
        module.exports.set(textOf(exported) ?? "", statement.source ? { from: locate(statement.source), name } : name);
      }
    } else if (statement.type === "ExportDefaultDeclaration") {
      module.exports.set("default", textOf(statement.declaration) ?? declare(statement.declaration)[0] ?? "");
    } else {
      declare(statement);
    }
  }
  return module;
}

function exportedNames(path: string): string[] {
  const { exports, exportsAllOf } = moduleAt(path);
  return [...exports.keys(), ...exportsAllOf.flatMap(exportedNames)].sort();
}

interface Found {
  readonly path: string;
  readonly declaration: Declaration;
}

function lookUp(path: string, use: string | Reference): Found[] {
  if (typeof use === "string") {
    const { declarations, imports } = moduleAt(path);
    const imported = imports.get(use);
    if (imported) return lookUp(path, imported);
    return declarations.filter(({ name }) => name === use).map((declaration) => ({ path, declaration }));
  }
  const { from, name } = use;
  if (!from.endsWith(".d.ts"))
    return [{ path, declaration: { name, text: `import { ${name} } from "${from}";`, uses: [] } }];
  if (name === "*") return exportedNames(from).flatMap((each) => lookUp(from, { from, name: each }));
  const { exports, exportsAllOf } = moduleAt(from);
  const exported = exports.get(name);
  if (exported) return lookUp(from, exported);
  return exportsAllOf.flatMap((other) => lookUp(other, { from: other, name }));
}

/** Sorted by name and free of paths, so that moving a declaration is no change. Overloads keep their order. */
function listing(found: readonly Found[]): string {
  const sorted = found.map(({ declaration }) => declaration).sort((a, b) => a.name.localeCompare(b.name, "en"));
  return [...new Set(sorted.map(({ text }) => text))].join("\n");
}

/** What each entry point exports, and what those exports mention that no entry point exports. */
export function surfacesOf(entries: readonly string[]): string[] {
  const exportsOf = (from: string) => lookUp(from, { from, name: "*" });
  const exported = new Set(entries.flatMap(exportsOf).map(({ declaration }) => declaration));
  return entries.map((entry) => {
    const reached = new Map(exportsOf(entry).map((found) => [found.declaration, found]));
    for (const { path, declaration } of reached.values()) {
      for (const found of declaration.uses.flatMap((use) => lookUp(path, use))) {
        if (!exported.has(found.declaration)) reached.set(found.declaration, found);
      }
    }
    const unnamed = [...reached.values()].filter(({ declaration }) => !exported.has(declaration));
    return `${[
      `# Exported names\n\n${exportedNames(entry).join("\n")}`,
      `# Exported declarations\n\n${listing(exportsOf(entry))}`,
      `# Reachable, though not exported\n\n${listing(unnamed)}`,
    ]
      .join("\n\n")
      .trimEnd()}\n`;
  });
}
