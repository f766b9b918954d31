// Writes protocol/struct-types.ts from the layouts. Deriving the types instead would show users those of typed-struct.
import { readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { type Field, planOf, type StructPlan } from "../protocol/fields.ts";
import * as layouts from "../protocol/layouts/index.ts";

const LINE_WIDTH = 120;
const TYPES = { u16: "number", u32: "number", i32: "number", u64: "bigint", i64: "bigint", bytes: "Uint8Array" };

const inProtocol = (name: string) => new URL(`../protocol/${name}`, import.meta.url);
const plans = new Map(Object.entries(layouts).map(([name, layout]) => [name, planOf(layout)]));
const names = new Map<StructPlan | undefined, string>(Array.from(plans, ([name, plan]) => [plan, name]));

const typeOf = ({ type, nested }: Field) => (type === "struct" ? names.get(nested) : TYPES[type]);

function declaration(name: string, fields: readonly Field[]): string {
  const members = fields.map((field) => `${field.name}: ${typeOf(field)}`);
  const line = `export type ${name} = { ${members.join("; ")} };`;
  return line.length <= LINE_WIDTH ? line : `export type ${name} = {\n  ${members.join(";\n  ")};\n};`;
}

/** The structs that part-types.ts names, and those inside them. */
export function structTypes(): string {
  const wanted = new Set(readFileSync(inProtocol("part-types.ts"), "utf8").match(/(?<=Struct\.)\w+/g));
  const fieldsOf = (name: string) => plans.get(name)?.fields ?? [];
  for (const name of wanted) for (const { nested } of fieldsOf(name)) if (nested) wanted.add(names.get(nested) ?? "");
  return `// The structs that messages hold, as the codec's users see them: \`ReadIn\` is the kernel's \`fuse_read_in\`.
// Generated from the layouts by \`npx tsx scripts/struct-types.ts\`.

${[...wanted]
  .sort()
  .map((name) => declaration(name, fieldsOf(name)))
  .join("\n")}
`;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(inProtocol("struct-types.ts"), structTypes());
