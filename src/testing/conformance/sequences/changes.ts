// The calls that change names and attributes.
import { quote } from "../../../../protocol/names.ts";
import { octal } from "../trial.ts";
import { XATTR_NAMES } from "./looks.ts";
import { Entry, type Model } from "./model.ts";
import { type Call, chosen, dataCode, dataOf, onPath, type Step } from "./step.ts";

const mkdir: Call = {
  weight: 3,
  refusals: [],
  code: ({ path }) => onPath("mkdir", path),
  plan({ path }, model) {
    if (!model.isFree(path)) return undefined;
    return (t) => t.client.mkdir(path).then(() => model.set(path, new Entry("directory", 0o755)));
  },
};

const TARGETS = ["missing", "a", "../check-a", "é/long/er"];

const symlink: Call = {
  weight: 1,
  refusals: ["EPERM"],
  code: (step) => onPath("symlink", chosen(TARGETS, step), quote(step.path)),
  plan(step, model) {
    if (!model.isFree(step.path)) return undefined;
    return async (t) => {
      await t.client.symlink(chosen(TARGETS, step), step.path);
      model.set(step.path, new Entry("symlink")).data = Buffer.from(chosen(TARGETS, step));
    };
  },
};

const link: Call = {
  weight: 2,
  takes: "two paths",
  needs: "hardLinks",
  refusals: ["EPERM"],
  code: ({ path, to }) => onPath("link", path, quote(to)),
  plan({ path, to }, model) {
    const entry = model.find(path);
    if (entry?.type !== "file" || !model.isFree(to)) return undefined;
    return (t) => t.client.link(path, to).then(() => model.set(to, entry));
  },
};

const unlink: Call = {
  weight: 2,
  refusals: [],
  code: ({ path }) => onPath("unlink", path),
  plan({ path }, model) {
    const entry = model.find(path);
    if (!entry || entry.type === "directory" || !model.mayLoseName(entry)) return undefined;
    return (t) => t.client.unlink(path).then(() => model.set(path, undefined));
  },
};

const rmdir: Call = {
  weight: 1,
  refusals: [],
  code: ({ path }) => onPath("rmdir", path),
  plan({ path }, model) {
    const entry = model.find(path);
    if (entry?.type !== "directory" || entry === model.root) return undefined;
    if (entry.children.size === 0) return (t) => t.client.rmdir(path).then(() => model.set(path, undefined));
    return (t) => t.fails("rmdir of a directory with an entry", t.client.rmdir(path), "ENOTEMPTY", "EEXIST");
  },
};

/** What has the old name and the new one, if the kernel would pass the rename on. */
function ends({ path, to }: Step, model: Model): [Entry, Entry | undefined] | [] {
  const [moved, replaced, parent] = [model.find(path), model.find(to), model.parentOf(to)];
  return !moved || !parent || moved.contains(parent) || replaced?.contains(moved) ? [] : [moved, replaced];
}

const rename: Call = {
  weight: 5,
  takes: "two paths",
  refusals: [],
  code: ({ path, to }) => onPath("rename", path, quote(to)),
  plan(step, model) {
    const { path, to } = step;
    const [moved, replaced] = ends(step, model);
    if (!moved || !model.mayLoseName(replaced)) return undefined;
    if (replaced && (replaced.type === "directory") !== (moved.type === "directory")) return undefined;
    return async (t) => {
      const renaming = t.client.rename(path, to);
      if (replaced?.children.size) {
        return t.fails("rename over a directory with an entry", renaming, "ENOTEMPTY", "EEXIST");
      }
      await renaming;
      model.set(path, undefined);
      model.set(to, moved);
    };
  },
};

const exchange: Call = {
  weight: 1,
  takes: "two paths",
  refusals: ["EINVAL"],
  simpler: rename,
  code: ({ path, to }) => onPath("rename", path, quote(to), "{ exchange: true }"),
  plan(step, model) {
    const [moved, other] = ends(step, model);
    if (!moved || !other) return undefined;
    return async (t) => {
      await t.client.rename(step.path, step.to, { exchange: true });
      model.set(step.path, other);
      model.set(step.to, moved);
    };
  },
};

/** A change to a file or a directory, other than the root. */
function attribute(
  call: Omit<Call, "plan">,
  plan: (step: Step, entry: Entry, model: Model) => ReturnType<Call["plan"]>,
): Call {
  return {
    ...call,
    plan(step, model) {
      const entry = model.find(step.path);
      return entry && entry.type !== "symlink" && entry !== model.root ? plan(step, entry, model) : undefined;
    },
  };
}

/** The owner may always do everything, since a filesystem that has no privileges is bound by them. */
const MODES = [0o700, 0o750, 0o711, 0o777];

const chmod = attribute(
  {
    weight: 1.5,
    needs: "modes",
    refusals: ["EPERM"],
    code: (step) => onPath("chmod", step.path, octal(chosen(MODES, step))),
  },
  (step, entry, model) => async (t) => {
    await t.client.chmod(step.path, chosen(MODES, step));
    entry.mode = chosen(MODES, step);
    model.hasModes.add(entry.type);
  },
);

/** No file is given to another user, after which the filesystem's own checks might refuse the caller. */
const OWNERS = [
  [-1, 1201],
  [process.getuid?.() ?? 0, 1202],
  [process.getuid?.() ?? 0, -1],
  [-1, 0],
] as const;

const chown = attribute(
  {
    weight: 1,
    needs: "owners",
    // EINVAL is for an id that the user namespace does not map.
    refusals: ["EPERM", "EACCES", "EINVAL"],
    code: (step) => onPath("chown", step.path, ...chosen(OWNERS, step)),
  },
  (step, entry) => async (t) => {
    const [uid, gid] = chosen(OWNERS, step);
    await t.client.chown(step.path, uid, gid);
    if (uid !== -1) entry.uid = uid;
    if (gid !== -1) entry.gid = gid;
  },
);

const TIMES = [
  [1e9, 1e9],
  [undefined, 1.2e9],
  [1.1e9, undefined],
  [0, 0],
] as const;

const utimes = attribute(
  {
    weight: 1.5,
    needs: "times",
    refusals: ["EPERM"],
    code: (step) => onPath("utimes", step.path, ...chosen(TIMES, step).map(String)),
  },
  (step, entry, model) => async (t) => {
    const [atime, mtime] = chosen(TIMES, step);
    await t.client.utimes(step.path, atime, mtime);
    entry.mtime = model.isInStep(entry) ? (mtime ?? entry.mtime) : undefined;
    model.hasTimes = true;
  },
);

/** All of a file's must fit in one block of ext4, which may have 1 KiB. */
const valueLength = ({ size }: Step) => size % 200;

const setxattr = attribute(
  {
    weight: 1.5,
    needs: "xattrs",
    refusals: [],
    code: (step) => onPath("setxattr", step.path, quote(chosen(XATTR_NAMES, step)), dataCode(step, valueLength(step))),
  },
  (step, entry, model) => async (t) => {
    const [name, value] = [chosen(XATTR_NAMES, step), dataOf(step, valueLength(step))];
    await t.client.setxattr(step.path, name, value);
    entry.xattrs.set(name, value);
    model.hasXattrs = true;
  },
);

const removexattr = attribute(
  {
    weight: 0.5,
    needs: "xattrs",
    refusals: [],
    code: (step) => onPath("removexattr", step.path, quote(chosen(XATTR_NAMES, step))),
  },
  (step, entry) => {
    const name = chosen(XATTR_NAMES, step);
    if (!entry.xattrs.has(name)) return undefined;
    return (t) => t.client.removexattr(step.path, name).then(() => entry.xattrs.delete(name));
  },
);

export const dropCaches: Call = {
  weight: 1,
  code: () => "await client.dropCaches();",
  plan: () => (t) => t.client.dropCaches(),
};

export const nameChanges = { mkdir, symlink, link, unlink, rmdir, rename, exchange };
export const attributeChanges = { chmod, chown, utimes, setxattr, removexattr };
