import type { Entry } from "../../filesystem/attributes.ts";
import { errno, unlessFailing } from "../../filesystem/errors.ts";
import type { NameRequest } from "../../filesystem/requests.ts";
import { NO_NAME } from "../../sys/at.ts";
import { closing } from "../../sys/files.ts";
import { statOf } from "../host/attributes.ts";
import { makingHandlers } from "../host/creating.ts";
import { addLink, hostName } from "../host/names.ts";
import type { Node } from "./node.ts";
import { reach, reachToChange, reachToRead } from "./reach.ts";
import type { Handlers, NodeTable } from "./table.ts";

/** The handlers that find names and add them. */
export function nameHandlers(table: NodeTable): Handlers {
  const { root, host } = table;

  function lookUp(parent: Node, directory: number, name: string): Entry | undefined {
    const bytes = hostName(name);
    const stat = root.look(directory, parent.identity.volume, bytes);
    if (!stat) return undefined;
    const node = table.enter(stat, directory, bytes);
    // A loop means that the path to `parent` is out of date.
    if (!node.seenAt(parent, name, stat.nlink)) throw errno("ESTALE");
    return host.retries.keeps(node) ? { ...stat, entryTimeout: 0 } : stat;
  }

  function lookUpAndKeep(parent: Node, directory: number, { name, caller }: NameRequest): Entry | undefined {
    const held = root.holdFile(directory, parent.identity.volume, hostName(name));
    if (!held) return lookUp(parent, directory, name);
    const node = table.enter(held.stat, held.fd, NO_NAME);
    node.seenAt(parent, name, held.stat.nlink);
    host.retries.keep(caller, node, held.fd);
    return { ...held.stat, entryTimeout: 0 };
  }

  return {
    lookup(request) {
      const { name, caller } = request;
      const parent = table.get(request.parent);
      return reachToRead(table, parent, caller, (directory) =>
        host.retries.isRetrying(caller) ? lookUpAndKeep(parent, directory, request) : lookUp(parent, directory, name),
      );
    },

    readdirplus({ inode, entries, caller }) {
      const parent = table.get(inode);
      // A name that fails is still listed, and its own lookup gives the error.
      return reachToRead(table, parent, caller, (directory) =>
        entries.map(({ name }) => unlessFailing(() => lookUp(parent, directory, name))),
      );
    },

    ...makingHandlers(({ parent: inode, name, caller }, make) => {
      const parent = table.get(inode);
      const { fd, stat } = reachToRead(table, parent, caller, (directory) => make(directory, hostName(name)));
      closing(fd, () => table.enter(stat, fd, NO_NAME).seenAt(parent, name, stat.nlink));
      return stat;
    }),

    link({ inode, parent: parentInode, name, caller }) {
      const node = table.get(inode);
      const parent = table.get(parentInode);
      const stat = reach(table, node, caller, (fd) => {
        reachToChange(table, parent, caller, (directory) => addLink(fd, directory, hostName(name)));
        return node.show(statOf(fd));
      });
      node.seenAt(parent, name, stat.nlink);
      return stat;
    },
  };
}
