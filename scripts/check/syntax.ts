import { parseAst } from "rolldown/parseAst";

export type Program = ReturnType<typeof parseAst>;

/** An ESTree node, of any type. */
export interface SyntaxNode {
  readonly type: string;
  readonly [field: string]: unknown;
}

export function parse(text: string, path: string): Program {
  return parseAst(text, { lang: path.endsWith(".d.ts") ? "dts" : "ts" }, path);
}

/** Visits every node below `value`, with the name of the field that holds it and the node that has that field. */
export function walk(
  value: unknown,
  visit: (node: SyntaxNode, field: string, parent?: SyntaxNode) => void,
  field = "",
  parent?: SyntaxNode,
): void {
  if (Array.isArray(value)) {
    for (const item of value) walk(item, visit, field, parent);
  } else if (typeof value === "object" && value !== null && "type" in value) {
    const node = value as SyntaxNode;
    visit(node, field, parent);
    for (const [name, child] of Object.entries(node)) walk(child, visit, name, node);
  }
}

/** The name of an identifier, or the value of a string literal. */
export function textOf(node: unknown): string | undefined {
  const { type, name, value } = (node ?? {}) as Partial<SyntaxNode>;
  if (type === "Identifier") return name as string;
  return type === "Literal" && typeof value === "string" ? value : undefined;
}
