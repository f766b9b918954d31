import { errno } from "../../filesystem/errors.ts";
import { NO_NAME } from "../../sys/at.ts";
import { closing } from "../../sys/files.ts";
import type { Stat } from "../../sys/stat.ts";
import { statOf } from "../host/attributes.ts";
import { makingHandlers } from "../host/creating.ts";
import { unlessFailing } from "../host/failing.ts";
import { addLink, hostName } from "../host/names.ts";
import type { Handlers } from "./handlers.ts";
import type { Node } from "./node.ts";
import { reach } from "./reach.ts";
import type { NodeTable } from "./table.ts";

/** The handlers that find names and add them. */
export function nameHandlers(table: NodeTable): Handlers {
  const { root } = table;

  function lookUp(parent: Node, directory: number, name: string): Stat | undefined {
    const bytes = hostName(name);
    const stat = root.look(directory, parent.identity.volume, bytes);
    // A loop means that the path to `parent` is out of date.
    if (stat && !table.enter(stat, directory, bytes).seenAt(parent, name, stat.nlink)) throw errno("ESTALE");
    return stat;
  }

  return {
    lookup(request) {
      const parent = table.get(request.parent);
      return reach(root, parent, (directory) => lookUp(parent, directory, request.name));
    },

    readdirplus({ inode, entries }) {
      const parent = table.get(inode);
      // A name that fails is still listed, and its own lookup gives the error.
      return reach(root, parent, (directory) =>
        entries.map(({ name }) => unlessFailing(() => lookUp(parent, directory, name))),
      );
    },

    ...makingHandlers(({ parent: inode, name }, make) => {
      const parent = table.get(inode);
      const { fd, stat } = reach(root, parent, (directory) => make(directory, hostName(name)));
      closing(fd, () => table.enter(stat, fd, NO_NAME).seenAt(parent, name, stat.nlink));
      return stat;
    }),

    link({ inode, parent: parentInode, name }) {
      const node = table.get(inode);
      const parent = table.get(parentInode);
      const stat = reach(root, node, (fd) => {
        reach(root, parent, (directory) => addLink(fd, directory, hostName(name)));
        return statOf(fd);
      });
      stat.inode = inode;
      node.seenAt(parent, name, stat.nlink);
      return stat;
    },
  };
}
