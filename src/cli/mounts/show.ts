import { printableJson } from "../../../protocol/names.ts";
import { isFuse } from "../../mount/mountinfo.ts";
import { MountError, type MountNamespace, mountNamespaces, mountTable } from "../../mount/table/index.ts";
import { memberOf } from "../../mount/table/read.ts";
import { drawTree, jsonOf, type StateOf } from "./format.ts";
import { serverStates, type View } from "./health.ts";

export interface MountsFlags {
  readonly json?: boolean;
  readonly pid?: number;
  readonly allNamespaces?: boolean;
}

interface NamedView extends View {
  readonly namespace?: MountNamespace;
}

function viewsOfAll(): NamedView[] {
  return mountNamespaces().flatMap((namespace) => {
    try {
      const pid = memberOf(namespace);
      return { namespace, table: mountTable({ namespace }), root: (pid && `/proc/${pid}/root`) || undefined };
    } catch (error) {
      // A namespace may end at any moment.
      if (error instanceof MountError && ["ENOENT", "ESRCH", "EINVAL"].includes(error.code)) return [];
      throw error;
    }
  });
}

function heading({ inode, pids }: MountNamespace): string {
  const others = pids.length > 1 ? ` and ${pids.length - 1} more` : "";
  return `Namespace ${inode}: ${pids.length > 0 ? `process ${pids[0]}${others}` : "no process"}\n`;
}

export async function showMounts({ json, pid, allNamespaces }: MountsFlags): Promise<void> {
  const views: NamedView[] = allNamespaces
    ? viewsOfAll()
    : [{ table: mountTable({ pid }), root: `/proc/${pid ?? "self"}/root` }];
  const states = await serverStates(views);
  const stateOf: StateOf = (mount) => (isFuse(mount) ? (states.get(mount.device) ?? "unknown") : undefined);
  if (json) {
    const rows = views.flatMap(({ table, namespace }) => {
      const where = namespace && { namespace: namespace.inode, pid: namespace.pids[0] ?? null };
      return table.map((mount) => ({ ...jsonOf(mount, stateOf(mount)), ...where }));
    });
    console.log(printableJson(rows, 2));
  } else {
    const trees = views.map(({ table, namespace }) => (namespace ? heading(namespace) : "") + drawTree(table, stateOf));
    console.log(trees.join("\n\n"));
  }
}
